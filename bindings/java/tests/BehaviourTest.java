import static org.junit.Assert.assertEquals;
import static org.junit.Assert.assertFalse;
import static org.junit.Assert.assertSame;
import static org.junit.Assert.assertThrows;
import static org.junit.Assert.assertTrue;

import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Date;
import java.util.List;
import java.util.Optional;
import java.util.UUID;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import nearbox.Entity;
import nearbox.EntityCollection;
import nearbox.FullText;
import nearbox.Hit;
import nearbox.Id;
import nearbox.Link;
import nearbox.NearboxException;
import nearbox.NearboxException.Code;
import nearbox.Query;
import nearbox.Rejection;
import nearbox.Search;
import nearbox.Secret;
import nearbox.Snapshot;
import nearbox.Store;
import nearbox.Stored;
import nearbox.SyncEvent;
import nearbox.Transaction;
import nearbox.Unique;
import nearbox.VectorIndex;
import nearbox.Watch;
import org.junit.After;
import org.junit.Test;
import org.junit.function.ThrowingRunnable;

/** The Java package, run in an empty folder with NEARBOX_SYNC_URL and NEARBOX_SYNC_SECRET set. */
public final class BehaviourTest {
    @Entity(sync = true)
    record Item(Id<Item> id, @Unique @FullText String name, long price,
        @VectorIndex(dims = 2, metric = "l2") float[] embedding) {
        Item(String name, long price) {
            this(Id.none(), name, price, new float[] {price, 0});
        }
    }

    @Stored(name = "Person")
    record OldPerson(Id<OldPerson> id, String imageURL, int age, UUID key) {
    }

    record Person(@Stored(renamedFrom = "image_url") String portrait, Id<Person> id, Optional<Id<Person>> friend,
        @Stored(attributes = "default = 5") int stars) {
    }

    record Branch(List<Branch> branches) {
    }

    record Tree(Id<Tree> id, Branch root) {
    }

    record Dated(Id<Dated> id, Date date) {
    }

    record Loose(Id<Loose> id, Object held) {
    }

    @Stored(name = "Reading")
    record Narrow(Id<Narrow> id, float level, float[] curve) {
    }

    record Reading(Id<Reading> id, double level, Optional<float[]> curve) {
    }

    private final Store store = Store.builder().inMemory();
    /** They have the ids 1 to 3, and lie at their prices. */
    private final EntityCollection<Item> items = store.collection(Item.class);

    public BehaviourTest() {
        items.putAll(List.of(new Item("red boots", 10), new Item("red hat", 20), new Item("blue boots", 30)));
    }

    @After
    public void close() {
        store.close();
    }

    private static void fails(Code code, String words, ThrowingRunnable work) {
        NearboxException failure = assertThrows(NearboxException.class, work);
        assertEquals(failure.getMessage(), code, failure.code());
        assertTrue(failure.getMessage(), failure.getMessage().contains(words));
    }

    private static String idsOf(List<Item> found) {
        return found.stream().map(item -> item.id().toString()).collect(Collectors.joining());
    }

    private String hits(Search search) {
        return idsOf(items.search(search).stream().map(Hit::object).toList());
    }

    @Test
    public void queriesFilterSortAndPage() {
        Query query = Query.where("name != ? AND price < :most", "red hat").bind("most", 99).orderBy("-price");
        assertEquals("31", idsOf(items.find(query)));
        assertEquals("1", idsOf(items.find(query.offset(1).limit(1))));
        assertEquals(0, items.count(Query.all().limit(0)));
        assertFalse(items.explain(query).isEmpty());
        fails(Code.ARGUMENT, "NUL", () -> items.remove(Query.where("price > 0\0 AND FALSE")));
        assertEquals(2, items.remove(Query.where("name IN ?", List.of("red boots", "blue boots"))));
        assertTrue(items.remove(new Id<>(2)));
        assertEquals(Optional.empty(), items.get(new Id<>(2)));
    }

    @Test
    public void searchesGoByVectorsWordsAndBoth() {
        float[] point = {22, 0};
        assertEquals("231", hits(Search.top(3).near(point).recall(0.99).vectorField("embedding")));
        assertEquals("31", hits(Search.top(3).near(point).where("price != ?", 20).exact()));
        assertEquals("3", hits(Search.top(3).near(point).after(2, new Id<>(2)).maxDistance(9)));
        assertEquals("21", hits(Search.top(3).near(new Id<>(3))));
        assertEquals("2", hits(Search.top(3).words("red h").phrase().prefix().textField("name")));
        assertEquals("312", hits(Search.top(3).words("boots").near(point).weights(1, 3).candidates(3)));
        assertEquals(List.of(new Hit<>(new Id<>(2), 2)), items.searchIds(Search.top(1).near(point)));
        fails(Code.INVALID_VALUE, "3", () -> items.search(Search.top(1).near(new float[3])));
    }

    @Test
    public void eachKindOfPutMeetsStoredObjectsInItsWay() {
        assertEquals(new Id<>(2), items.putBy(new Item("red hat", 5), "name"));
        Item hat = items.get(new Id<>(2)).orElseThrow();
        assertEquals(5, hat.price());
        fails(Code.ALREADY_EXISTS, "", () -> items.insert(hat));
        fails(Code.NOT_FOUND, "", () -> items.update(new Item(new Id<>(9), "", 0, new float[2])));
        fails(Code.INVALID_VALUE, "name", () -> items.put(new Item(null, 1)));
        String half = "🦀".substring(1);
        fails(Code.ARGUMENT, "surrogate", () -> items.putAll(List.of(new Item("why?", 1), new Item(half, 2))));
        assertEquals(3, items.count(Query.all()));
    }

    @Test
    public void aLongBatchIsStoredWholeOrNotAtAll() {
        var loose = store.collection(Loose.class);
        List<Loose> batch = new ArrayList<>();
        IntStream.rangeClosed(1, 2000).forEach(id -> batch.add(new Loose(new Id<>(id), "number " + id)));
        batch.add(new Loose(null, new Date()));
        fails(Code.INVALID_VALUE, "Date", () -> loose.putAll(batch));
        assertEquals(0, loose.count(Query.all()));
        batch.remove(2000);
        assertEquals(new Id<>(2000), loose.putAll(batch).get(1999));
        assertEquals(batch, loose.find(Query.all()));
    }

    @Test
    public void anyThrowableUndoesItsTransaction() {
        List<Transaction> escaped = new ArrayList<>();
        Error planted = new StackOverflowError();
        assertSame(planted, assertThrows(Error.class, () -> store.write(transaction -> {
            escaped.add(transaction);
            transaction.collection(Item.class).put(new Item("scarf", 1));
            throw planted;
        })));
        fails(Code.NESTED_WRITE, "", () -> store.write(transaction -> items.put(new Item("past", 1))));
        assertEquals(3, items.count(Query.all()));
        fails(Code.CLOSED, "transaction", () -> escaped.get(0).dropCollection("Item"));
    }

    @Test
    public void threadsTakeTurnsWhileTheCollectorRuns() {
        EntityCollection<Item> before = store.read().collection(Item.class);
        IntStream.range(0, 20).parallel().forEach(turn -> store.write(transaction -> {
            var inTransaction = transaction.collection(Item.class);
            Item boots = inTransaction.get(new Id<>(1)).orElseThrow();
            System.gc();
            inTransaction.update(new Item(boots.id(), boots.name(), boots.price() + 1, boots.embedding()));
        }));
        assertEquals(30, items.get(new Id<>(1)).orElseThrow().price());
        assertEquals(10, before.get(new Id<>(1)).orElseThrow().price());
    }

    @Test
    public void whatHasEndedThrows() {
        Snapshot snapshot = store.read();
        EntityCollection<Item> before = snapshot.collection(Item.class);
        snapshot.close();
        snapshot.close();
        fails(Code.CLOSED, "snapshot", () -> before.count(Query.all()));
        store.close();
        fails(Code.CLOSED, "", () -> items.count(Query.all()));
    }

    @Test
    public void aMigrationAndASecretLast() {
        Path people = Path.of("people");
        Secret key = Secret.key(new byte[32]);
        UUID random = UUID.randomUUID();
        try (Store old = Store.builder().secret(key).open(people)) {
            old.collection(OldPerson.class).put(new OldPerson(null, "ada.png", 36, random));
        }
        Store.Builder upgrade = Store.builder().secret(key).entity(Person.class).migration(1, transaction -> {
            assertEquals(random, transaction.collection(OldPerson.class).find(Query.all()).get(0).key());
            transaction.dropField("Person", "age");
        });
        try (Store upgraded = upgrade.open(people)) {
            Person ada = new Person("ada.png", new Id<>(1), Optional.empty(), 5);
            assertEquals(List.of(ada), upgraded.collection(Person.class).find(Query.all()));
            assertFalse(upgraded.describe().contains("\"age\""));
            upgraded.changeSecret(Secret.password("open sesame"));
            upgraded.backup(Path.of("backup"));
        }
        fails(Code.WRONG_KEY, "", () -> Store.restore(Path.of("backup"), Path.of("restored"), key));
        Store.restore(Path.of("backup"), Path.of("restored"), Secret.password("open sesame"));
        assertTrue(Store.isEncrypted(Path.of("restored")));
        fails(Code.NOT_A_STORE, "", () -> Store.builder().mustExist().open(Path.of("nowhere")));
    }

    @Test
    public void whatCannotBeStoredIsRefused() {
        fails(Code.SCHEMA, "Id<Branch> id", () -> store.collection(Branch.class));
        fails(Code.SCHEMA, "holds itself", () -> store.collection(Tree.class));
        fails(Code.SCHEMA, "date: a java.util.Date", () -> store.collection(Dated.class));
        List<Object> circle = new ArrayList<>();
        circle.add(circle);
        fails(Code.LIMIT, "holds itself", () -> store.collection(Loose.class).put(new Loose(null, circle)));
    }

    @Test
    public void aFieldThatHasWidenedIsNotChangedByReadingIt() {
        var narrow = store.collection(Narrow.class);
        var wide = store.collection(Reading.class);
        wide.putAll(List.of(new Reading(null, 0.1, Optional.of(new float[0])), new Reading(null, 1, Optional.empty())));
        fails(Code.INVALID_VALUE, "level", () -> narrow.get(new Id<>(1)));
        fails(Code.INVALID_VALUE, "curve", () -> narrow.get(new Id<>(2)));
    }

    @Test(timeout = 60_000)
    public void aWatchFollowsItsQuery() throws InterruptedException {
        BlockingQueue<String> news = new LinkedBlockingQueue<>();
        Watch watch = items.watch(Query.where("price > 15"), found -> {
            throw new IllegalStateException(idsOf(found));
        }, failure -> news.add(failure.getMessage()));
        assertEquals("23", news.take());
        System.gc();
        items.put(new Item("coat", 40));
        assertEquals("234", news.take());
        watch.close();
    }

    @Test
    public void syncBringsObjectsAndRejections() {
        String url = System.getenv("NEARBOX_SYNC_URL");
        try (Link link = store.link(url).credential("wrong").start()) {
            fails(Code.SYNC_DENIED, "", () -> link.await(Duration.ofMinutes(1)));
            assertEquals(Code.SYNC_DENIED, link.lastError().orElseThrow().code());
        }
        List<SyncEvent> events = new CopyOnWriteArrayList<>();
        try (Store laptop = Store.builder().entity(Item.class).inMemory()) {
            for (Store device : List.of(laptop, store, laptop)) {
                Link.Builder builder = device.link(url).tokenFrom(() -> System.getenv("NEARBOX_SYNC_SECRET"));
                try (Link link = builder.onEvent(events::add).name("device").start()) {
                    assertTrue(link.await(Duration.ofMinutes(1)) && link.isConnected());
                }
                if (device == store) {
                    laptop.collection(Item.class).put(new Item("red hat", 99));
                    assertEquals(1, laptop.pending());
                }
            }
            assertTrue(events.stream().anyMatch(it -> it.kind() == SyncEvent.Kind.RECEIVED && it.text().equals("Item")));
            assertEquals(3, laptop.collection(Item.class).count(Query.all()));
            Rejection rejection = laptop.rejections().get(0);
            assertEquals(99L, rejection.edits().get(0).fields().get("price"));
            assertTrue(laptop.dismiss(rejection.id()));
        }
    }
}
