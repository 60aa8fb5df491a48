package nearbox;

import java.util.ArrayList;
import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;

/** Builds a query, which says which objects a call is about. Its methods change it. */
public final class Query {
    private final String filter;
    private final List<Object> params;
    private final Map<String, Object> namedParams = new LinkedHashMap<>();
    private final List<String> order = new ArrayList<>();
    private long skipped;
    private Long most;

    private Query(String filter, Object... params) {
        this.filter = filter;
        // Java passes a lone null as the array itself.
        this.params = Arrays.asList(params == null ? new Object[1] : params);
    }

    /** Every object, in the order of the ids. */
    public static Query all() {
        return new Query(null);
    }

    /** The objects that match a filter such as {@code "label = ? AND price < :most"}, with the value for each {@code ?}. */
    public static Query where(String filter, Object... params) {
        return new Query(Objects.requireNonNull(filter, "filter"), params);
    }

    /** Gives the value for {@code :name}. */
    public Query bind(String name, Object value) {
        namedParams.put(name, value);
        return this;
    }

    /** Adds fields to sort by. "-price" puts the highest first. */
    public Query orderBy(String... fields) {
        order.addAll(List.of(fields));
        return this;
    }

    /** Skips so many objects. */
    public Query offset(long count) {
        skipped = notNegative(count);
        return this;
    }

    /** Gives at most so many objects. */
    public Query limit(long count) {
        most = notNegative(count);
        return this;
    }

    static long notNegative(long count) {
        if (count < 0) {
            throw new IllegalArgumentException("a count must not be negative, and is " + count);
        }
        return count;
    }

    /** Returns the address of a nearbox_query. */
    long encode(Arena arena) {
        Encoder encoder = new Encoder(arena);
        Value positional = encoder.encode(params);
        Value named = encoder.encode(namedParams);
        return arena.options()
            .word(arena.name(filter))
            .word(positional.data()).word(positional.length())
            .word(named.data()).word(named.length())
            .word(arena.names(order)).word(order.size())
            .word(skipped)
            .flag(most != null).word(most == null ? 0 : most)
            .finish();
    }
}
