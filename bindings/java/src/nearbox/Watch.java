package nearbox;

import java.lang.ref.Reference;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;

/** A query that is being watched, until this or its store is closed. */
public final class Watch implements AutoCloseable {
    /** A watch goes on though the program has let go of it. */
    private static final Set<Watch> RUNNING = ConcurrentHashMap.newKeySet();

    private final Handle handle;

    Watch(long pointer, C.WatchCallback callback) {
        handle = new Handle("watch", pointer, watch -> {
            C.nearbox_watch_free(watch);
            Reference.reachabilityFence(callback);
        });
        RUNNING.add(this);
    }

    /**
     * Stops the watch. It waits for a listener that is running on another thread, so if that writes, do not call this inside a
     * transaction.
     */
    @Override
    public void close() {
        handle.end();
        RUNNING.remove(this);
    }
}
