package nearbox;

import com.sun.jna.Pointer;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/** A nearbox_value. What it points at lasts as long as its arena or its results. */
record Value(int tag, int nanos, long integer, double real, long data, long length) {
    static final int NULL = 0;
    static final int BOOL = 1;
    static final int INT = 2;
    static final int UINT = 3;
    static final int BIG_INT = 4;
    static final int FLOAT = 5;
    static final int TEXT = 6;
    static final int BYTES = 7;
    static final int TIMESTAMP = 8;
    static final int DURATION = 9;
    static final int FLOATS = 10;
    static final int INTS = 11;
    static final int LIST = 12;
    static final int MAP = 13;

    static final int WORDS_OF_VALUE = 5;
    /** An entry has the address and the length of its name, and then its value. */
    static final int WORDS_OF_NAME = 2;
    static final int WORDS_OF_ENTRY = WORDS_OF_NAME + WORDS_OF_VALUE;
    static final int BYTES_OF_VALUE = WORDS_OF_VALUE * Long.BYTES;
    static final int BYTES_OF_ENTRY = WORDS_OF_ENTRY * Long.BYTES;

    static final Value NONE = ofInteger(NULL, 0);

    static Value ofInteger(int tag, long integer) {
        return new Value(tag, 0, integer, 0, 0, 0);
    }

    static Value ofReal(double real) {
        return new Value(FLOAT, 0, 0, real, 0, 0);
    }

    static Value ofTime(int tag, long seconds, int nanos) {
        return new Value(tag, nanos, seconds, 0, 0, 0);
    }

    static Value ofArray(int tag, long data, long length) {
        return new Value(tag, 0, 0, 0, data, length);
    }

    /** Copies an array of structs, each of so many words. */
    static long[] words(long address, long count, int wordsOfEach) {
        return count == 0 ? new long[0] : new Pointer(address).getLongArray(0, Math.toIntExact(count * wordsOfEach));
    }

    static Value at(long[] words, int start) {
        return new Value((int) words[start], (int) (words[start] >>> Integer.SIZE), words[start + 1],
            Double.longBitsToDouble(words[start + 2]), words[start + 3], words[start + 4]);
    }

    static NearboxException unfit(String type) {
        return new NearboxException(NearboxException.Code.INVALID_VALUE,
            type + " cannot hold the stored value; give the component a wider type");
    }

    Value expect(int wanted) {
        if (tag != wanted) {
            throw unfit("its type");
        }
        return this;
    }

    byte[] bytes() {
        return length == 0 ? new byte[0] : new Pointer(data).getByteArray(0, (int) length);
    }

    String text() {
        return new String(bytes(), StandardCharsets.UTF_8);
    }

    private boolean isEmptyList() {
        return length == 0 && (tag == FLOATS || tag == INTS || tag == LIST);
    }

    float[] floats() {
        return isEmptyList() ? new float[0] : new Pointer(expect(FLOATS).data).getFloatArray(0, (int) length);
    }

    int[] ints() {
        return isEmptyList() ? new int[0] : new Pointer(expect(INTS).data).getIntArray(0, (int) length);
    }

    /** The elements of a list, however that is packed. */
    List<Value> elements() {
        List<Value> elements = new ArrayList<>();
        if (tag == FLOATS) {
            for (float number : floats()) {
                elements.add(ofReal(number));
            }
        } else if (tag == INTS) {
            for (int number : ints()) {
                elements.add(ofInteger(INT, number));
            }
        } else {
            long[] words = words(expect(LIST).data, length, WORDS_OF_VALUE);
            for (int start = 0; start < words.length; start += WORDS_OF_VALUE) {
                elements.add(at(words, start));
            }
        }
        return elements;
    }

    Map<String, Value> entries() {
        Map<String, Value> entries = new LinkedHashMap<>();
        long[] words = words(expect(MAP).data, length, WORDS_OF_ENTRY);
        for (int start = 0; start < words.length; start += WORDS_OF_ENTRY) {
            entries.put(ofArray(TEXT, words[start], words[start + 1]).text(), at(words, start + WORDS_OF_NAME));
        }
        return entries;
    }
}
