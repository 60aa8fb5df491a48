package nearbox;

import java.math.BigInteger;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.UUID;
import java.util.function.Function;
import java.util.function.LongFunction;

/**
 * How a Java type is stored, and how it is read.
 *
 * @param text the type as a model spells it
 */
record StoredType(String text, Function<Value, Object> reader) {
    static final StoredType ANY = new StoredType("any", StoredType::natural);
    /** The types that hold no others. */
    static final Map<Class<?>, StoredType> SINGLE = singleTypes();

    Object read(Value value) {
        return reader.apply(value);
    }

    StoredType nullable() {
        return new StoredType("optional<" + text + ">", value -> value.tag() == Value.NULL ? null : read(value));
    }

    Collection<Object> readElements(Value list, Collection<Object> elements) {
        list.elements().forEach(element -> elements.add(read(element)));
        return elements;
    }

    Map<String, Object> readEntries(Value map) {
        Map<String, Object> entries = new LinkedHashMap<>();
        map.entries().forEach((key, value) -> entries.put(key, read(value)));
        return entries;
    }

    private static Map<Class<?>, StoredType> singleTypes() {
        Map<Class<?>, StoredType> types = new HashMap<>();
        types.put(boolean.class, new StoredType("bool", value -> value.expect(Value.BOOL).integer() != 0));
        types.put(byte.class, integer("int8", number -> (byte) number));
        types.put(short.class, integer("int16", number -> (short) number));
        types.put(int.class, integer("int32", number -> (int) number));
        // This keeps the width that another language has given the field.
        types.put(long.class, integer("int", number -> number));
        types.put(float.class, new StoredType("float32", StoredType::single));
        types.put(double.class, new StoredType("float64", value -> value.expect(Value.FLOAT).real()));
        Map.of(Boolean.class, boolean.class, Byte.class, byte.class, Short.class, short.class, Integer.class, int.class,
            Long.class, long.class, Float.class, float.class, Double.class, double.class)
            .forEach((boxed, primitive) -> types.put(boxed, types.get(primitive)));
        types.put(BigInteger.class, new StoredType("int128", StoredType::bigInteger));
        types.put(String.class, new StoredType("text", value -> value.expect(Value.TEXT).text()));
        types.put(UUID.class, new StoredType("uuid", value -> UUID.fromString(value.expect(Value.TEXT).text())));
        types.put(byte[].class, new StoredType("bytes", value -> value.expect(Value.BYTES).bytes()));
        types.put(float[].class, new StoredType("list<float32>", Value::floats));
        types.put(int[].class, new StoredType("list<int32>", Value::ints));
        types.put(Instant.class, new StoredType("timestamp", StoredType::instant));
        types.put(Duration.class, new StoredType("duration", StoredType::duration));
        types.put(Object.class, ANY);
        return types;
    }

    private static StoredType integer(String text, LongFunction<Number> narrow) {
        return new StoredType(text, value -> {
            Number narrowed = narrow.apply(value.integer());
            if (value.tag() != Value.INT || narrowed.longValue() != value.integer()) {
                throw Value.unfit("a " + narrowed.getClass().getSimpleName());
            }
            return narrowed;
        });
    }

    private static float single(Value value) {
        double real = value.expect(Value.FLOAT).real();
        if (Double.compare((float) real, real) != 0) {
            throw Value.unfit("a float");
        }
        return (float) real;
    }

    private static BigInteger bigInteger(Value value) {
        return switch (value.tag()) {
            case Value.INT -> BigInteger.valueOf(value.integer());
            case Value.UINT -> new BigInteger(Long.toUnsignedString(value.integer()));
            default -> new BigInteger(value.expect(Value.BIG_INT).text());
        };
    }

    private static Instant instant(Value value) {
        long seconds = value.expect(Value.TIMESTAMP).integer();
        if (seconds < Instant.MIN.getEpochSecond() || seconds > Instant.MAX.getEpochSecond()) {
            throw Value.unfit("an Instant");
        }
        return Instant.ofEpochSecond(seconds, value.nanos());
    }

    private static Duration duration(Value value) {
        if (value.expect(Value.DURATION).integer() < 0) {
            throw Value.unfit("a Duration");
        }
        return Duration.ofSeconds(value.integer(), value.nanos());
    }

    /** The value where the program takes any. */
    private static Object natural(Value value) {
        return switch (value.tag()) {
            case Value.NULL -> null;
            case Value.BOOL -> value.integer() != 0;
            case Value.INT -> value.integer();
            case Value.UINT, Value.BIG_INT -> bigInteger(value);
            case Value.FLOAT -> value.real();
            case Value.TEXT -> value.text();
            case Value.BYTES -> value.bytes();
            case Value.TIMESTAMP -> instant(value);
            case Value.DURATION -> duration(value);
            case Value.MAP -> ANY.readEntries(value);
            default -> ANY.readElements(value, new ArrayList<>());
        };
    }
}
