package nearbox;

/**
 * The id of an object. In any component but {@code id} it is a reference.
 *
 * @param <T> the entity
 * @param value the number, which is unsigned
 */
public record Id<T>(long value) {
    /** The id with which an object asks the store for a new one. Null does the same. */
    public static <T> Id<T> none() {
        return new Id<>(0);
    }

    @Override
    public String toString() {
        return Long.toUnsignedString(value);
    }
}
