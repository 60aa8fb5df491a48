package nearbox;

import java.util.Objects;

/** The password or key of an encrypted store. */
public final class Secret {
    /** Stands for no encryption. */
    public static final Secret NONE = new Secret(null);

    private final Object value;

    private Secret(Object value) {
        this.value = value;
    }

    /** A password of any length. */
    public static Secret password(String password) {
        return new Secret(Objects.requireNonNull(password, "password"));
    }

    /** A key of 32 random bytes. */
    public static Secret key(byte[] key) {
        return new Secret(key.clone());
    }

    Value encode(Arena arena) {
        return new Encoder(arena).encode(value);
    }
}
