package nearbox;

/** Carries what a callback throws past the C library. JNA would log it and return 0, which stands for success. */
final class Guard {
    private Throwable thrown;

    /** Runs the body of a callback, and returns that callback's outcome. */
    long run(Runnable body) {
        try {
            body.run();
            return 0;
        } catch (Throwable failure) {
            thrown = failure;
            return C.nearbox_error_new(0);
        }
    }

    /** Throws what a body has thrown, if anything. Kotlin's may throw a checked exception. */
    @SuppressWarnings("unchecked")
    <E extends Throwable> void rethrow() throws E {
        if (thrown != null) {
            throw (E) thrown;
        }
    }
}
