package nearbox;

import java.lang.ref.Cleaner;
import java.lang.ref.Reference;
import java.util.concurrent.locks.ReadWriteLock;
import java.util.concurrent.locks.ReentrantReadWriteLock;
import java.util.function.LongConsumer;

/** Guards a pointer of the C library, so that using it after its end is an exception and not a crash. */
final class Handle {
    private static final Cleaner CLEANER = Cleaner.create();

    /** A call of a C function, which returns that function's outcome. */
    interface Call {
        long run(long pointer, Arena arena);
    }

    /** The same, for a function with an {@code out} argument. */
    interface Question {
        long run(long pointer, Arena arena, long out);
    }

    /** Work with the pointer, and with an arena that lasts as long as the work. */
    interface Use<R> {
        R run(long pointer, Arena arena);
    }

    /** What the cleaner holds, which must not reach the handle. */
    private static final class State implements Runnable {
        private final ReadWriteLock lock = new ReentrantReadWriteLock();
        private final LongConsumer free;
        private long pointer;

        State(long pointer, LongConsumer free) {
            this.pointer = pointer;
            this.free = free;
        }

        @Override
        public void run() {
            lock.writeLock().lock();
            long ended = pointer;
            pointer = 0;
            lock.writeLock().unlock();
            if (ended != 0) {
                free.accept(ended);
            }
        }
    }

    private final String what;
    private final State state;

    /** Makes a handle that also ends once it cannot be reached. {@code what} names it in messages. */
    Handle(String what, long pointer, LongConsumer free) {
        this.what = what;
        state = new State(pointer, free);
        CLEANER.register(this, state);
    }

    <R> R use(Use<R> work) {
        state.lock.readLock().lock();
        try (Arena arena = new Arena()) {
            if (state.pointer == 0) {
                throw new NearboxException(NearboxException.Code.CLOSED, "the " + what + " has ended");
            }
            return work.run(state.pointer, arena);
        } finally {
            state.lock.readLock().unlock();
            Reference.reachabilityFence(this);
        }
    }

    void call(Call call) {
        NearboxException.check(use(call::run));
    }

    /** Returns what the function has written to its {@code out}: a handle, a number, or a boolean as 0 or 1. */
    long ask(Question question) {
        return use((pointer, arena) -> arena.ask(out -> question.run(pointer, arena, out)));
    }

    /** Waits for the calls that use the pointer, and frees it. Ending twice does nothing. */
    void end() {
        state.run();
    }
}
