package nearbox;

import java.util.Optional;

/**
 * Something that has happened in sync. Its kind says which of the other components count.
 *
 * @param kind what it is
 * @param text a collection's name, or a reason
 * @param error why there is no connection
 * @param count a number of bytes or of objects
 * @param share from 0 to 1
 */
public record SyncEvent(SyncEvent.Kind kind, String text, Optional<NearboxException> error, long count, double share) {
    private static final int WORDS_OF_EVENT = 5;

    /** The kinds of event, in the order that nearbox.h gives them from 1. */
    public enum Kind {
        /** The hub has accepted this device. */
        CONNECTED,
        /** The connection has ended or could not be made, because of {@code error}. */
        DISCONNECTED,
        /** {@code count} bytes of this device's edits have reached the hub. */
        SENT,
        /** {@code count} bytes of a large change have come, which is about {@code share} of it. */
        RECEIVING,
        /** Other devices have changed {@code count} objects of the collection {@code text}. */
        RECEIVED,
        /** The hub has rejected a transaction of this device, for the reason {@code text}. */
        REJECTED
    }

    /** Copies a nearbox_event, unless it is of a kind that a later release has added. */
    static Optional<SyncEvent> copyOf(long event) {
        long[] words = Value.words(event, 1, WORDS_OF_EVENT);
        int kind = (int) words[0];
        if (kind > Kind.values().length) {
            return Optional.empty();
        }
        Optional<NearboxException> error = Optional.of(words[2]).filter(at -> at != 0).map(NearboxException::copyOf);
        double share = Double.longBitsToDouble(words[4]);
        return Optional.of(new SyncEvent(Kind.values()[kind - 1], C.string(words[1]), error, words[3], share));
    }
}
