package nearbox;

import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.function.LongFunction;

/** Turns the records of one entity into nearbox_objects, and results into records. */
final class Mapping<T> {
    /** An object has its id, and the address and the number of its fields. */
    private static final int WORDS_OF_OBJECT = 3;
    private static final ClassValue<Mapping<?>> KNOWN = new ClassValue<>() {
        @Override
        protected Mapping<?> computeValue(Class<?> type) {
            return new Mapping<>(type);
        }
    };

    private final Class<T> type;
    private final Shape shape;
    private final Shape.Component id;
    private final List<Model.Member> members;
    private final List<Shape.Component> components;
    private final String model;

    private Mapping(Class<T> type) {
        Model made = new Model();
        this.type = type;
        shape = Shape.of(type);
        id = Model.idOf(type);
        members = made.add(type);
        components = members.stream().map(Model.Member::component).toList();
        model = made.text();
    }

    @SuppressWarnings("unchecked")
    static <T> Mapping<T> of(Class<T> type) {
        return (Mapping<T>) KNOWN.get(type);
    }

    String name() {
        return shape.name();
    }

    String model() {
        return model;
    }

    /** Returns the address of an array of nearbox_object. */
    long encode(Collection<? extends T> objects, Arena arena) {
        Encoder encoder = new Encoder(arena);
        Arena.Room room = arena.allocate(objects.size(), WORDS_OF_OBJECT * Long.BYTES);
        for (T object : objects) {
            Id<?> given = (Id<?>) id.valueIn(object);
            Value fields = encoder.fields(object, components);
            room.word(given == null ? 0 : given.value()).word(fields.data()).word(fields.length());
        }
        return room.address();
    }

    private static long[] objectsOf(long results) {
        return Value.words(C.nearbox_results_objects(results), C.nearbox_results_count(results), WORDS_OF_OBJECT);
    }

    /** The records of results, without any that was not found. */
    List<T> decode(long results) {
        long[] words = objectsOf(results);
        List<T> objects = new ArrayList<>(words.length / WORDS_OF_OBJECT);
        for (int start = 0; start < words.length; start += WORDS_OF_OBJECT) {
            if (words[start] != 0) {
                objects.add(decode(words[start], Value.words(words[start + 1], words[start + 2], Value.WORDS_OF_ENTRY)));
            }
        }
        return objects;
    }

    /** The C library gives the fields in the order of the model. */
    private T decode(long number, long[] entries) {
        Object[] arguments = new Object[shape.components().size()];
        arguments[id.position()] = new Id<T>(number);
        for (int at = 0; at < members.size(); at++) {
            Model.Member member = members.get(at);
            Value value = Value.at(entries, at * Value.WORDS_OF_ENTRY + Value.WORDS_OF_NAME);
            arguments[member.component().position()] = member.read(value);
        }
        return type.cast(shape.construct(arguments));
    }

    List<Id<T>> decodeIds(long results) {
        long[] words = objectsOf(results);
        List<Id<T>> ids = new ArrayList<>(words.length / WORDS_OF_OBJECT);
        for (int start = 0; start < words.length; start += WORDS_OF_OBJECT) {
            ids.add(new Id<>(words[start]));
        }
        return ids;
    }

    /** Reads results, and frees them. */
    static <R> R take(long results, LongFunction<R> read) {
        try {
            return read.apply(results);
        } finally {
            C.nearbox_results_free(results);
        }
    }
}
