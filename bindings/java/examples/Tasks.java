import java.nio.charset.StandardCharsets;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Locale;
import nearbox.Entity;
import nearbox.Id;
import nearbox.Index;
import nearbox.Link;
import nearbox.Query;
import nearbox.Search;
import nearbox.Store;
import nearbox.VectorIndex;

/** A task list that finds similar tasks. It syncs if NEARBOX_SYNC_URL and NEARBOX_SYNC_SECRET are set. */
public final class Tasks {
    private static final int DIMS = 64;

    @Entity(sync = true)
    record Task(Id<Task> id, String title, @Index boolean done, @VectorIndex(dims = DIMS) float[] embedding) {
        @Override
        public String toString() {
            return id + (done ? " [x] " : " [ ] ") + title;
        }
    }

    private Tasks() {
    }

    /** Stands in for an embedding model: texts are near if they share runs of three letters. */
    private static float[] embed(String text) {
        float[] embedding = new float[DIMS];
        int lastThree = 0;
        for (byte letter : (text.toLowerCase(Locale.ROOT) + " ").getBytes(StandardCharsets.UTF_8)) {
            lastThree = (lastThree << 8 | Byte.toUnsignedInt(letter)) & 0xffffff;
            embedding[lastThree * 0x9e3779b1 >>> 26]++;
        }
        return embedding;
    }

    private static void obey(Store store, String command, String argument) {
        var tasks = store.collection(Task.class);
        switch (command) {
            case "add" -> tasks.put(new Task(Id.none(), argument, false, embed(argument)));
            case "finish" -> store.write(transaction -> {
                var inTransaction = transaction.collection(Task.class);
                Task task = inTransaction.get(new Id<>(Long.parseLong(argument)))
                    .orElseThrow(() -> new IllegalArgumentException("there is no task " + argument));
                inTransaction.update(new Task(task.id(), task.title(), true, task.embedding()));
            });
            case "list" -> tasks.find(Query.all()).forEach(System.out::println);
            case "similar" -> tasks.search(Search.top(3).near(embed(argument)).where("done = ?", false))
                .forEach(hit -> System.out.println(hit.object()));
            default -> throw new IllegalArgumentException("the commands are add TITLE, finish ID, list and similar TEXT");
        }
    }

    private static void catchUp(Link link) {
        if (link != null && !link.await(Duration.ofSeconds(10))) {
            System.err.println("the hub has not answered; edits are kept for the next time");
        }
    }

    /** Runs one command. */
    public static void main(String[] arguments) {
        if (arguments.length < 2) {
            System.err.println("usage: tasks FOLDER add TITLE | finish ID | list | similar TEXT");
            System.exit(2);
        }
        String url = System.getenv("NEARBOX_SYNC_URL");
        try (Store store = Store.builder().entity(Task.class).open(Path.of(arguments[0]));
            Link link = url == null ? null : store.link(url).credential(System.getenv("NEARBOX_SYNC_SECRET")).start()) {
            catchUp(link);
            obey(store, arguments[1], arguments.length > 2 ? arguments[2] : "");
            catchUp(link);
        } catch (RuntimeException failure) {
            System.err.println(failure.getMessage());
            System.exit(1);
        }
    }
}
