package nearbox;

/** The whole store at one moment. It keeps files from being deleted until it is closed. */
public final class Snapshot implements AutoCloseable {
    private final Handle handle;

    Snapshot(long pointer) {
        handle = new Handle("snapshot", pointer, C::nearbox_snapshot_free);
    }

    /** The objects of an entity, for reading only. */
    public <T extends Record> EntityCollection<T> collection(Class<T> type) {
        return new EntityCollection<>(type, handle, C::nearbox_snapshot_collection);
    }

    /** Ends the snapshot and its collections. */
    @Override
    public void close() {
        handle.end();
    }
}
