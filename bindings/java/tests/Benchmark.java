import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.nio.FloatBuffer;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Scanner;
import nearbox.EntityCollection;
import nearbox.Id;
import nearbox.Search;
import nearbox.Store;
import nearbox.VectorIndex;

/** The Java side of the benchmark compare_languages, which describes the arguments and the commands. */
public final class Benchmark {
    private static final int DIMS = 384;

    record Passage(Id<Passage> id, String label, @VectorIndex(dims = DIMS) float[] embedding) {
    }

    private Benchmark() {
    }

    private static List<Passage> readPassages(Path path) throws IOException {
        FloatBuffer floats = ByteBuffer.wrap(Files.readAllBytes(path)).order(ByteOrder.LITTLE_ENDIAN).asFloatBuffer();
        List<Passage> passages = new ArrayList<>();
        while (floats.hasRemaining()) {
            float[] vector = new float[DIMS];
            floats.get(vector);
            passages.add(new Passage(Id.none(), "a passage", vector));
        }
        return passages;
    }

    private static long search(EntityCollection<Passage> passages, List<Passage> queries) {
        long sum = 0;
        for (Passage query : queries) {
            sum += passages.search(Search.top(10).near(query.embedding())).get(0).object().id().value();
        }
        return sum;
    }

    private static long load(Path path, List<Passage> batch) {
        try (Store store = Store.builder().open(path)) {
            return store.collection(Passage.class).putAll(batch).size();
        }
    }

    public static void main(String[] arguments) throws IOException {
        List<Passage> all = readPassages(Path.of(arguments[0]));
        var passages = Store.builder().readOnly().open(Path.of(arguments[1])).collection(Passage.class);
        Scanner commands = new Scanner(System.in, StandardCharsets.UTF_8);
        while (commands.hasNext()) {
            String command = commands.next();
            int first = commands.nextInt();
            List<Passage> part = all.subList(first, first + commands.nextInt());
            long start = System.nanoTime();
            long answer = command.equals("s") ? search(passages, part) : load(Path.of(arguments[2]), part);
            System.out.println((System.nanoTime() - start) / 1e9 + " " + answer);
        }
    }
}
