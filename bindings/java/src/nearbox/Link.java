package nearbox;

import com.sun.jna.Pointer;
import java.lang.ref.Reference;
import java.time.Duration;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.Callable;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Consumer;

/** Keeps a store's synced entities in step with a space of a hub, until this or the store is closed. It reconnects by itself. */
public final class Link implements AutoCloseable {
    /** A link goes on though the program has let go of it. */
    private static final Set<Link> RUNNING = ConcurrentHashMap.newKeySet();
    private static final double NANOS_PER_SECOND = 1e9;

    /**
     * Says how to connect. Its functions are called one at a time on a thread of the link's own, and sync rests meanwhile. So
     * they must not call {@link Link#await}. If one writes, the link must not be closed inside a transaction.
     */
    public static final class Builder {
        private final Handle store;
        private final String url;
        private String credential;
        private String trusted;
        private String name;
        private boolean allowMove;
        private Callable<String> tokens;
        private Consumer<SyncEvent> listener;

        Builder(Handle store, String url) {
            this.store = store;
            this.url = url;
        }

        /** Shows the hub its secret, or a token. */
        public Builder credential(String given) {
            credential = given;
            return this;
        }

        /** Asks for a token for each connection. After an exception it asks again later. */
        public Builder tokenFrom(Callable<String> source) {
            tokens = source;
            return this;
        }

        /** Hears of the connection, of progress, of incoming changes and of rejections. */
        public Builder onEvent(Consumer<SyncEvent> given) {
            listener = given;
            return this;
        }

        /** Trusts these certificates in PEM beside the system's. */
        public Builder trust(String certificates) {
            trusted = certificates;
            return this;
        }

        /** Sets what the hub's admin page calls this device. */
        public Builder name(String device) {
            name = device;
            return this;
        }

        /** Lets a store that has been synced with another space join this one. */
        public Builder allowMove() {
            allowMove = true;
            return this;
        }

        /** Starts syncing, without waiting for the hub. */
        public Link start() {
            Consumer<SyncEvent> heard = listener;
            C.EventCallback onEvent = heard == null ? null : (data, event) -> SyncEvent.copyOf(event).ifPresent(heard);
            Tokens onToken = tokens == null ? null : new Tokens(tokens);
            long started = store.ask((pointer, arena, out) -> {
                long settings = arena.options()
                    .word(arena.name(url)).word(arena.name(credential)).word(arena.name(trusted)).word(arena.name(name))
                    .flag(allowMove)
                    .word(C.addressOf(onToken)).word(C.addressOf(onEvent)).word(0)
                    .finish();
                return C.nearbox_connect(pointer, settings, out);
            });
            return new Link(new Handle("link", started, link -> {
                C.nearbox_link_free(link);
                Reference.reachabilityFence(onEvent);
                if (onToken != null) {
                    onToken.last.close();
                }
            }));
        }
    }

    /** Keeps each token in C's memory until the next. */
    private static final class Tokens implements C.TokenCallback {
        private final Callable<String> source;
        private final Arena last = new Arena();

        Tokens(Callable<String> source) {
            this.source = source;
        }

        @Override
        public long invoke(long userData, long out) {
            try {
                String token = source.call();
                last.close();
                new Pointer(out).setLong(0, last.name(token));
                return 0;
            } catch (Exception failure) {
                try (Arena arena = new Arena()) {
                    return C.nearbox_error_new(arena.text(Value.TEXT, failure.toString()).data());
                }
            }
        }
    }

    private final Handle handle;

    private Link(Handle handle) {
        this.handle = handle;
        RUNNING.add(this);
    }

    /**
     * Waits until all has been sent and received, and returns whether that happened in time. Closing the link ends the wait, and
     * an interrupt does not.
     */
    public boolean await(Duration timeout) {
        double seconds = timeout.getSeconds() + timeout.getNano() / NANOS_PER_SECOND;
        return handle.ask((link, arena, out) -> C.nearbox_link_wait(link, seconds, out)) != 0;
    }

    /** Whether the hub has accepted the present connection. */
    public boolean isConnected() {
        return RUNNING.contains(this) && handle.use((link, arena) -> C.nearbox_link_is_connected(link) != 0);
    }

    /** Why there is no connection, once one has been tried. */
    public Optional<NearboxException> lastError() {
        return Optional.ofNullable(handle.use((link, arena) -> NearboxException.take(C.nearbox_link_last_error(link))));
    }

    /** Stops syncing, and ends any {@link #await}. Closing twice does nothing. */
    @Override
    public void close() {
        if (RUNNING.remove(this)) {
            handle.call((link, arena) -> {
                C.nearbox_link_close(link);
                return 0;
            });
            handle.end();
        }
    }
}
