package nearbox;

import java.math.BigInteger;
import java.time.Duration;
import java.time.Instant;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.UUID;

/** Turns Java's values into C's. It goes by their classes, and leaves it to the engine whether they fit their fields. */
final class Encoder {
    /** This is above the engine's own limit. It ends a list that holds itself. */
    private static final int MOST_LEVELS = 100;

    private final Arena arena;
    private int level;

    Encoder(Arena arena) {
        this.arena = arena;
    }

    Value encode(Object given) {
        if (given == null) {
            return Value.NONE;
        } else if (given instanceof String || given instanceof UUID) {
            return arena.text(Value.TEXT, given.toString());
        } else if (given instanceof Enum<?> constant) {
            return arena.text(Value.TEXT, Shape.nameOf(constant));
        } else if (given instanceof Boolean truth) {
            return Value.ofInteger(Value.BOOL, truth ? 1 : 0);
        } else if (given instanceof Number number) {
            return number(number);
        } else if (given instanceof Id<?> id) {
            return Value.ofInteger(Value.UINT, id.value());
        } else if (given instanceof Instant instant) {
            return Value.ofTime(Value.TIMESTAMP, instant.getEpochSecond(), instant.getNano());
        } else if (given instanceof Duration length) {
            if (length.isNegative()) {
                throw refusal("a duration must not be negative; store it as a long");
            }
            return Value.ofTime(Value.DURATION, length.getSeconds(), length.getNano());
        } else if (given.getClass().isArray()) {
            return array(given);
        }
        if (++level > MOST_LEVELS) {
            throw new NearboxException(NearboxException.Code.LIMIT, "a value nests too deep, or holds itself");
        }
        Value encoded = container(given);
        level--;
        return encoded;
    }

    private static NearboxException refusal(String problem) {
        return new NearboxException(NearboxException.Code.INVALID_VALUE, problem);
    }

    private static NearboxException unstorable(Object given) {
        return refusal("a " + given.getClass().getTypeName() + " cannot be stored; convert it first");
    }

    private Value number(Number number) {
        if (number instanceof Double || number instanceof Float) {
            return Value.ofReal(number.doubleValue());
        } else if (number instanceof BigInteger) {
            return arena.text(Value.BIG_INT, number.toString());
        } else if (number instanceof Long || number instanceof Integer || number instanceof Short
            || number instanceof Byte) {
            return Value.ofInteger(Value.INT, number.longValue());
        }
        throw unstorable(number);
    }

    private Value array(Object given) {
        if (given instanceof float[] floats) {
            Arena.Room room = arena.allocate(floats.length, Float.BYTES);
            room.bytes().asFloatBuffer().put(floats);
            return Value.ofArray(Value.FLOATS, room.address(), floats.length);
        } else if (given instanceof int[] ints) {
            Arena.Room room = arena.allocate(ints.length, Integer.BYTES);
            room.bytes().asIntBuffer().put(ints);
            return Value.ofArray(Value.INTS, room.address(), ints.length);
        } else if (given instanceof byte[] bytes) {
            Arena.Room room = arena.allocate(bytes.length, 1);
            room.bytes().put(bytes);
            return Value.ofArray(Value.BYTES, room.address(), bytes.length);
        }
        throw unstorable(given);
    }

    private Value container(Object given) {
        if (given instanceof Optional<?> maybe) {
            return encode(maybe.orElse(null));
        } else if (given instanceof Collection<?> collection) {
            Object[] elements = collection.toArray();
            Arena.Room room = arena.allocate(elements.length, Value.BYTES_OF_VALUE);
            for (Object element : elements) {
                room.value(encode(element));
            }
            return Value.ofArray(Value.LIST, room.address(), elements.length);
        } else if (given instanceof Map<?, ?> map) {
            List<? extends Map.Entry<?, ?>> entries = List.copyOf(map.entrySet());
            Arena.Room room = arena.allocate(entries.size(), Value.BYTES_OF_ENTRY);
            for (Map.Entry<?, ?> entry : entries) {
                if (!(entry.getKey() instanceof String)) {
                    throw refusal("the keys of a map must be strings");
                }
                arena.addEntry(room, (String) entry.getKey(), encode(entry.getValue()));
            }
            return Value.ofArray(Value.MAP, room.address(), entries.size());
        } else if (given instanceof Record) {
            return embedded(given);
        }
        throw unstorable(given);
    }

    private Value embedded(Object given) {
        Shape shape = Shape.of(given.getClass());
        Value fields = fields(given, shape.components());
        if (!shape.isVariant()) {
            return fields;
        }
        Arena.Room variant = arena.allocate(1, Value.BYTES_OF_ENTRY);
        arena.addEntry(variant, shape.name(), fields);
        return Value.ofArray(Value.MAP, variant.address(), 1);
    }

    /** These components of a record, as a map. */
    Value fields(Object owner, List<Shape.Component> components) {
        Arena.Room room = arena.allocate(components.size(), Value.BYTES_OF_ENTRY);
        for (Shape.Component component : components) {
            try {
                arena.addEntry(room, component.name(), encode(component.valueIn(owner)));
            } catch (NearboxException failure) {
                throw failure.code() == NearboxException.Code.LIMIT ? failure : failure.within(component.name());
            }
        }
        return Value.ofArray(Value.MAP, room.address(), components.size());
    }
}
