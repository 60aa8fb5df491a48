package nearbox;

import java.util.List;
import java.util.Map;
import java.util.Optional;

/**
 * A transaction that the hub has rejected.
 *
 * @param id what {@link Store#dismiss} takes
 * @param reason why, in the hub's words
 * @param edits what the transaction did
 */
public record Rejection(Id<Rejection> id, String reason, List<Rejection.Edit> edits) {
    /**
     * What a transaction did to one object.
     *
     * @param collection the object's collection
     * @param kind "create", "update" or "remove"
     * @param id the object's id, unless it is gone
     * @param fields the new values
     * @param takenOut what left a set or a map
     */
    public record Edit(String collection, String kind, Optional<Long> id, Map<String, Object> fields,
        Map<String, Object> takenOut) {
    }
}
