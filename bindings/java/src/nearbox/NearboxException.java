package nearbox;

/** Any failure. Its message names the cause and the way out. */
public final class NearboxException extends RuntimeException {
    private static final long serialVersionUID = 1;

    /** What kind of thing went wrong. These are the codes that nearbox.h describes, in their order from 1. */
    public enum Code {
        ARGUMENT, IO, DAMAGED, DAMAGED_INDEX, NOT_A_STORE, NEWER_FORMAT, LOCKED, READ_ONLY, CLOSED, NEEDS_REOPEN,
        NESTED_WRITE, UNKNOWN_COLLECTION, INVALID_VALUE, NOT_FOUND, ALREADY_EXISTS, UNIQUE, RELATION, SCHEMA, QUERY,
        LIMIT, CALLBACK, INTERNAL, MISSING_KEY, WRONG_KEY, NOT_ENCRYPTED, SYNC_SETTING, SYNC_CONNECTION, SYNC_DENIED,
        SYNC_SCHEMA, SYNC_OTHER_SPACE, SYNC_PROTOCOL
    }

    private final Code code;

    NearboxException(Code code, String message) {
        super(message);
        this.code = code;
    }

    /** What kind of thing went wrong. */
    public Code code() {
        return code;
    }

    /** The same failure, with the name of the field whose value it is about. */
    NearboxException within(String name) {
        return new NearboxException(code, name + ": " + getMessage());
    }

    static NearboxException copyOf(long error) {
        int number = C.nearbox_error_code(error);
        Code code = number <= Code.values().length ? Code.values()[number - 1] : Code.INTERNAL;
        return new NearboxException(code, C.string(C.nearbox_error_message(error)));
    }

    /** Takes over the outcome of a C function, and gives null for success. */
    static NearboxException take(long outcome) {
        if (outcome == 0) {
            return null;
        }
        try {
            return copyOf(outcome);
        } finally {
            C.nearbox_error_free(outcome);
        }
    }

    static void check(long outcome) {
        if (outcome != 0) {
            throw take(outcome);
        }
    }
}
