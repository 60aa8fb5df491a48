package nearbox;

import com.sun.jna.Native;
import com.sun.jna.Pointer;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.List;
import java.util.function.LongUnaryOperator;

/** Holds the arguments of one call in C's memory. */
final class Arena implements AutoCloseable {
    /** One block of this size holds a search with a vector of 384 floats. Each further one is twice as large, up to 4 MiB. */
    private static final int FIRST_BLOCK_BYTES = 4096;
    private static final int MOST_DOUBLINGS = 10;
    private static final Room NO_BLOCK = new Room(0, ByteBuffer.allocate(0));

    /**
     * Room in an arena.
     *
     * @param address where C finds it
     * @param bytes how Java fills it
     */
    record Room(long address, ByteBuffer bytes) {
        /** Adds a field of eight bytes to a struct, after any padding that its alignment needs. */
        Room word(long value) {
            bytes.position(aligned(bytes.position())).putLong(value);
            return this;
        }

        Room real(double value) {
            return word(Double.doubleToRawLongBits(value));
        }

        Room flag(boolean value) {
            bytes.put((byte) (value ? 1 : 0));
            return this;
        }

        Room value(Value value) {
            return word(value.tag() | (long) value.nanos() << Integer.SIZE).word(value.integer()).real(value.real())
                .word(value.data()).word(value.length());
        }

        /** Ends a struct from {@link Arena#options}, by writing its size at its start. */
        long finish() {
            bytes.putLong(0, aligned(bytes.position()));
            return address;
        }
    }

    private final List<Long> blocks = new ArrayList<>();
    private Room block = NO_BLOCK;

    private static int aligned(int offset) {
        return Math.addExact(offset, Long.BYTES - 1) / Long.BYTES * Long.BYTES;
    }

    Room allocate(long count, int elementBytes) {
        if (count * elementBytes > Integer.MAX_VALUE - Long.BYTES) {
            throw new NearboxException(NearboxException.Code.LIMIT, "a list or a batch is too long; split it");
        }
        int size = aligned((int) count * elementBytes);
        if (size > block.bytes.remaining()) {
            grow(Math.max(size, FIRST_BLOCK_BYTES << Math.min(blocks.size(), MOST_DOUBLINGS)));
        }
        int start = block.bytes.position();
        block.bytes.position(start + size);
        return new Room(block.address + start, block.bytes.slice(start, size).order(ByteOrder.nativeOrder()));
    }

    private void grow(int size) {
        long address = Native.malloc(size);
        if (address == 0) {
            throw new OutOfMemoryError("no native memory for " + size + " bytes");
        }
        blocks.add(address);
        block = new Room(address, new Pointer(address).getByteBuffer(0, size));
    }

    /** Room for a struct that starts with its size. Its other fields are added in their order, and then it is finished. */
    Room options() {
        int mostWords = 32;
        return allocate(mostWords, Long.BYTES).word(0);
    }

    long word(long value) {
        return allocate(1, Long.BYTES).word(value).address;
    }

    long value(Value value) {
        return allocate(1, Value.BYTES_OF_VALUE).value(value).address;
    }

    /** Calls a function with an {@code out} argument, and returns what it has written there. */
    long ask(LongUnaryOperator function) {
        Room out = allocate(1, Long.BYTES).word(0);
        NearboxException.check(function.applyAsLong(out.address));
        return out.bytes.getLong(0);
    }

    /** Copies text as UTF-8, and puts a NUL after it. */
    Value text(int tag, String text) {
        byte[] utf8 = text.getBytes(StandardCharsets.UTF_8);
        // Half a surrogate pair has just become a question mark.
        if (hasQuestionMark(utf8) && !StandardCharsets.UTF_8.newEncoder().canEncode(text)) {
            throw new NearboxException(NearboxException.Code.ARGUMENT, "a text has half a surrogate pair; remove it");
        }
        Room room = allocate(utf8.length + 1L, 1);
        room.bytes.put(utf8).put((byte) 0);
        return Value.ofArray(tag, room.address, utf8.length);
    }

    private static boolean hasQuestionMark(byte[] utf8) {
        for (byte character : utf8) {
            if (character == '?') {
                return true;
            }
        }
        return false;
    }

    /** Copies text that C reads up to its first NUL. Null stays null. */
    long name(String text) {
        if (text != null && text.indexOf(0) >= 0) {
            throw new NearboxException(NearboxException.Code.ARGUMENT,
                "a name, path or filter must have no NUL; pass such text as a parameter");
        }
        return text == null ? 0 : text(Value.TEXT, text).data();
    }

    long names(List<String> texts) {
        Room room = allocate(texts.size(), Long.BYTES);
        texts.forEach(text -> room.word(name(text)));
        return room.address;
    }

    /** Adds a nearbox_entry to an array of them. */
    void addEntry(Room entries, String name, Value value) {
        Value copied = text(Value.TEXT, name);
        entries.word(copied.data()).word(copied.length()).value(value);
    }

    /** Leaves the arena empty, and fit for further use. */
    @Override
    public void close() {
        blocks.forEach(Native::free);
        blocks.clear();
        block = NO_BLOCK;
    }
}
