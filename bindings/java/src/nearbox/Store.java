package nearbox;

import java.lang.ref.Reference;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.Consumer;

/** An open store. */
public final class Store implements AutoCloseable {
    /** Says how to open a store. */
    public static final class Builder {
        /** A migration has its version, its callback and its user data. */
        private static final int WORDS_OF_MIGRATION = 3;

        private final Model model = new Model();
        private final Map<Integer, Consumer<Transaction>> migrations = new TreeMap<>();
        private Secret secret = Secret.NONE;
        private boolean readOnly;
        private boolean mustExist;
        private boolean relaxed;
        private long decryptionBudget;

        private Builder() {
        }

        /** Brings the stored schema up to this entity, before any migration runs. */
        public Builder entity(Class<? extends Record> type) {
            model.add(type);
            return this;
        }

        /** Adds a step that changes stored data in an upgrade. Each runs once, and a new store skips them. */
        public Builder migration(int version, Consumer<Transaction> step) {
            if (version < 1 || migrations.putIfAbsent(version, step) != null) {
                throw new IllegalArgumentException("each migration needs a version of its own, from 1");
            }
            return this;
        }

        /** Opens an encrypted store, or encrypts a new one. */
        public Builder secret(Secret given) {
            secret = given;
            return this;
        }

        /** Writes nothing, and opens beside a writer. */
        public Builder readOnly() {
            readOnly = true;
            return this;
        }

        /** Fails where there is no store. */
        public Builder mustExist() {
            mustExist = true;
            return this;
        }

        /** Lets commits return before they are on disk. */
        public Builder relaxed() {
            relaxed = true;
            return this;
        }

        /** Sets the memory for an encrypted store's decrypted bytes. */
        public Builder decryptionBudget(long bytes) {
            decryptionBudget = Query.notNegative(bytes);
            return this;
        }

        /** Opens or creates the store in a folder. */
        public Store open(Path folder) {
            return start(folder.toString());
        }

        /** Makes a new store that is never written to disk. */
        public Store inMemory() {
            return start(null);
        }

        private Store start(String path) {
            Map<Integer, Transaction.Work> works = new TreeMap<>();
            migrations.forEach((version, step) -> works.put(version, new Transaction.Work(step, new Guard())));
            try (Arena arena = new Arena()) {
                Arena.Room steps = arena.allocate(works.size(), WORDS_OF_MIGRATION * Long.BYTES);
                works.forEach((version, work) -> steps.word(version).word(C.addressOf(work)).word(0));
                long settings = arena.options()
                    .word(arena.name(path)).word(arena.name(model.text()))
                    .word(steps.address()).word(works.size())
                    .value(secret.encode(arena))
                    .flag(readOnly).flag(mustExist).flag(relaxed)
                    .word(decryptionBudget)
                    .finish();
                return new Store(arena.ask(out -> C.nearbox_open(settings, out)));
            } finally {
                works.values().forEach(work -> work.guard().rethrow());
            }
        }
    }

    private final Handle handle;

    private Store(long pointer) {
        handle = new Handle("store", pointer, C::nearbox_store_free);
    }

    /** Starts to say how to open a store. */
    public static Builder builder() {
        return new Builder();
    }

    /** Replaces the store in {@code folder}, which must not be open, with a backup that has this secret. */
    public static void restore(Path backup, Path folder, Secret secret) {
        try (Arena arena = new Arena()) {
            NearboxException.check(C.nearbox_restore(arena.name(backup.toString()), arena.name(folder.toString()),
                arena.value(secret.encode(arena))));
        }
    }

    /** Whether the store in a folder needs a secret. */
    public static boolean isEncrypted(Path folder) {
        try (Arena arena = new Arena()) {
            return arena.ask(out -> C.nearbox_is_encrypted(arena.name(folder.toString()), out)) != 0;
        }
    }

    /** The objects of an entity. Each read sees the latest commit, and each write is a transaction. */
    public <T extends Record> EntityCollection<T> collection(Class<T> type) {
        return new EntityCollection<>(type, handle, C::nearbox_store_collection);
    }

    /** Takes a snapshot. */
    public Snapshot read() {
        return new Snapshot(handle.ask((store, arena, out) -> C.nearbox_read(store, out)));
    }

    /** Runs {@code steps} in a transaction, and commits unless they throw. */
    public void write(Consumer<Transaction> steps) {
        Transaction.Work work = new Transaction.Work(steps, new Guard());
        try {
            handle.call((store, arena) -> C.nearbox_write(store, C.addressOf(work), 0));
        } finally {
            Reference.reachabilityFence(work);
            work.guard().rethrow();
        }
    }

    /** Starts to say how to sync with a space such as "wss://example.org:7411/team-7". */
    public Link.Builder link(String url) {
        return new Link.Builder(handle, url);
    }

    /** How many transactions the hub has yet to acknowledge. */
    public long pending() {
        return handle.ask((store, arena, out) -> C.nearbox_pending(store, out));
    }

    /** The transactions that the hub has rejected, oldest first. They are kept until they are dismissed. */
    public List<Rejection> rejections() {
        long results = handle.ask((store, arena, out) -> C.nearbox_rejections(store, out));
        return Mapping.take(results, Mapping.of(Rejection.class)::decode);
    }

    /** Forgets a rejection, and returns whether there was one with that id. */
    public boolean dismiss(Id<Rejection> id) {
        return handle.ask((store, arena, out) -> C.nearbox_dismiss(store, id.value(), out)) != 0;
    }

    /** The collections, fields, indexes and sizes, in JSON. */
    public String describe() {
        return C.takeString(handle.ask((store, arena, out) -> C.nearbox_describe(store, out)));
    }

    /** Lets a read-only store see what has been committed since, and returns whether there was anything. */
    public boolean refresh() {
        return handle.ask((store, arena, out) -> C.nearbox_refresh(store, out)) != 0;
    }

    /** Waits until the commits of a relaxed store are on disk. */
    public void flush() {
        handle.call((store, arena) -> C.nearbox_flush(store));
    }

    /** Gives back the space of replaced and removed objects now. The store also does that by itself. */
    public void compact() {
        handle.call((store, arena) -> C.nearbox_compact(store));
    }

    /** Reads every object and index, and throws if one is damaged. */
    public void verify() {
        handle.call((store, arena) -> C.nearbox_verify(store));
    }

    /** Copies the store into a new folder, while it stays in use. */
    public void backup(Path folder) {
        handle.call((store, arena) -> C.nearbox_backup(store, arena.name(folder.toString())));
    }

    /** Encrypts a plain store. */
    public void encrypt(Secret secret) {
        handle.call((store, arena) -> C.nearbox_encrypt(store, arena.value(secret.encode(arena))));
    }

    /** Makes an encrypted store plain. */
    public void decrypt() {
        handle.call((store, arena) -> C.nearbox_decrypt(store));
    }

    /** Gives an encrypted store another password or key, without writing its data again. */
    public void changeSecret(Secret secret) {
        handle.call((store, arena) -> C.nearbox_change_secret(store, arena.value(secret.encode(arena))));
    }

    /** Encrypts all data again under a new random key. */
    public void changeDataKey() {
        handle.call((store, arena) -> C.nearbox_change_data_key(store));
    }

    /** Makes everything durable, releases the folder, and ends any link and watch. Closing twice does nothing. */
    @Override
    public void close() {
        handle.call((store, arena) -> C.nearbox_close(store));
    }
}
