import java.lang.reflect.RecordComponent;
import java.math.BigInteger;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import nearbox.FullText;
import nearbox.Id;
import nearbox.Index;
import nearbox.Query;
import nearbox.Store;
import nearbox.Stored;
import nearbox.VectorIndex;

/** Checks that each object in a store is the sample of every type, and adds one more. languages.rs has the same in Rust. */
public final class EveryType {
    record Tag(Id<Tag> id, String name) {
    }

    enum Priority {
        @Stored(name = "Low") LOW,
        @Stored(name = "High") HIGH
    }

    record Address(String city, @Stored(type = "uint32", nullable = true) Long zip) {
    }

    sealed interface Shape {
        record Dot() implements Shape {
        }

        record Circle(double radius) implements Shape {
        }
    }

    record Sample(Id<Sample> id, boolean truth, byte tiny, short small, @Index int medium, long large, BigInteger huge,
        @Stored(type = "uint8") int unsignedTiny, @Stored(type = "uint16") int unsignedSmall,
        @Stored(type = "uint32") long unsignedMedium, @Stored(type = "uint64") BigInteger unsignedLarge,
        @Stored(type = "uint128") BigInteger unsignedHuge, float single, double precise, @FullText String text,
        byte[] bytes, Instant instant, Duration length, Priority priority, Id<Tag> tag,
        @Stored(nullable = true) String absent, Optional<Integer> present, @VectorIndex(dims = 3) float[] embedding,
        int[] counts, List<Short> shorts, List<String> words, Set<String> labels, Map<String, Double> scores,
        Address address, Shape shape, Object meta) {
    }

    private EveryType() {
    }

    private static BigInteger ones(int bits) {
        return BigInteger.ONE.shiftLeft(bits).subtract(BigInteger.ONE);
    }

    public static void main(String[] arguments) throws ReflectiveOperationException {
        Sample sample = new Sample(null, true, Byte.MIN_VALUE, Short.MIN_VALUE, Integer.MIN_VALUE, Long.MIN_VALUE,
            ones(127).not(), 255, 65_535, 4_294_967_295L, ones(64), ones(128), 0.1f, 0.1, "zwölf \0 🦀",
            new byte[] {0, 1, -1}, Instant.ofEpochSecond(-1, -1), Duration.ofSeconds(90, 1), Priority.HIGH, new Id<>(1),
            null, Optional.of(0), new float[] {0.5f, -1, 2}, new int[] {Integer.MIN_VALUE, 7},
            List.of((short) -300, (short) 300), List.of("b", ""), Set.of("x", "y"), Map.of("a", 0.1, "b", -2.0),
            new Address("Oslo", 150L), new Shape.Circle(2.5),
            Map.of("big", ones(64), "mixed", Arrays.asList("a", null, true, 1.5), "page", -3L));
        try (Store store = Store.builder().entity(Sample.class).open(Path.of(arguments[0]))) {
            store.collection(Tag.class).put(new Tag(new Id<>(1), "home"));
            store.collection(Sample.class).put(sample);
            List<Sample> all = store.collection(Sample.class).find(Query.all());
            for (Sample stored : all) {
                for (RecordComponent component : Sample.class.getRecordComponents()) {
                    Object read = component.getAccessor().invoke(stored);
                    if (!component.getName().equals("id")
                        && !Objects.deepEquals(read, component.getAccessor().invoke(sample))) {
                        throw new AssertionError(component.getName() + " is " + read);
                    }
                }
            }
            System.out.println(all.size());
        }
    }
}
