package nearbox;

import com.sun.jna.Pointer;
import java.lang.ref.Reference;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Optional;
import java.util.function.Consumer;
import java.util.function.LongFunction;

/**
 * The objects of one entity, in a store, a snapshot or a transaction. It needs no closing, and fails once that has ended.
 *
 * @param <T> the entity
 */
public final class EntityCollection<T> {
    /** One of the C functions that open a collection. */
    interface Opener {
        long open(long scope, long name, long model, long out);
    }

    /** One of those that store objects. */
    private interface Sender {
        long send(long collection, long objects, long count, long ids);
    }

    private final Mapping<T> mapping;
    private final Handle handle;
    /** A snapshot that could not be reached would be ended. */
    private final Handle scope;

    EntityCollection(Class<T> type, Handle scope, Opener opener) {
        this.scope = scope;
        mapping = Mapping.of(type);
        long opened = scope.ask(
            (pointer, arena, out) -> opener.open(pointer, arena.name(mapping.name()), arena.name(mapping.model()), out));
        handle = new Handle("collection", opened, C::nearbox_collection_free);
    }

    private long ask(Handle.Question question) {
        try {
            return handle.ask(question);
        } finally {
            Reference.reachabilityFence(scope);
        }
    }

    private Id<T> store(T object, Sender sender) {
        return new Id<>(ask((collection, arena, out) -> sender.send(collection, mapping.encode(List.of(object), arena), 1, out)));
    }

    /** Adds the object, or replaces the one that has its id. */
    public Id<T> put(T object) {
        return store(object, C::nearbox_put);
    }

    /** Stores all the objects or none. In a transaction, those before a failure may stay in it. */
    public List<Id<T>> putAll(Collection<? extends T> objects) {
        List<T> batch = List.copyOf(objects);
        Guard guard = new Guard();
        Arena step = new Arena();
        C.BatchCallback callback = (userData, first, count, out) -> guard.run(() -> {
            step.close();
            new Pointer(out).setLong(0, mapping.encode(batch.subList((int) first, (int) (first + count)), step));
        });
        try (step; Arena arena = new Arena()) {
            Arena.Room room = arena.allocate(batch.size(), Long.BYTES);
            handle.call((collection, unused) ->
                C.nearbox_put_batch(collection, C.addressOf(callback), 0, batch.size(), room.address()));
            List<Id<T>> ids = new ArrayList<>(batch.size());
            while (ids.size() < batch.size()) {
                ids.add(new Id<>(room.bytes().getLong()));
            }
            return ids;
        } finally {
            Reference.reachabilityFence(callback);
            guard.rethrow();
        }
    }

    /** Like {@link #put}, but fails if the id is taken. */
    public Id<T> insert(T object) {
        return store(object, C::nearbox_insert);
    }

    /** Like {@link #put}, but fails unless an object has the id. */
    public void update(T object) {
        store(object, C::nearbox_update);
    }

    /** Replaces the object that has the same values in the fields of a unique index, or else adds this one. */
    public Id<T> putBy(T object, String... key) {
        try (Arena arena = new Arena()) {
            long names = arena.names(List.of(key));
            Sender byKey = (collection, objects, count, ids) ->
                C.nearbox_put_by(collection, names, key.length, objects, count, ids);
            return store(object, byKey);
        }
    }

    /** Removes an object, and returns whether there was one. */
    public boolean remove(Id<T> id) {
        return ask((collection, arena, out) -> C.nearbox_remove(collection, arena.word(id.value()), 1, out)) > 0;
    }

    /** Removes the objects of a query, and returns how many there were. */
    public long remove(Query query) {
        return ask((collection, arena, out) -> C.nearbox_remove_where(collection, query.encode(arena), out));
    }

    /** The object that has this id. */
    public Optional<T> get(Id<T> id) {
        long results = ask((collection, arena, out) -> C.nearbox_get(collection, arena.word(id.value()), 1, out));
        return Mapping.take(results, mapping::decode).stream().findFirst();
    }

    /** The objects of a query. */
    public List<T> find(Query query) {
        long results = ask((collection, arena, out) -> C.nearbox_find(collection, query.encode(arena), out));
        return Mapping.take(results, mapping::decode);
    }

    /** How many objects a query has. */
    public long count(Query query) {
        return ask((collection, arena, out) -> C.nearbox_count(collection, query.encode(arena), out));
    }

    /** Says how a query would run, for people to read. */
    public String explain(Query query) {
        return C.takeString(ask((collection, arena, out) -> C.nearbox_explain(collection, query.encode(arena), out)));
    }

    /** The hits of a search, the best first. */
    public List<Hit<T>> search(Search search) {
        return hits(search, false, mapping::decode);
    }

    /** The same without reading the objects. */
    public List<Hit<Id<T>>> searchIds(Search search) {
        return hits(search, true, mapping::decodeIds);
    }

    private <O> List<Hit<O>> hits(Search search, boolean idsOnly, LongFunction<List<O>> decode) {
        long found = ask((collection, arena, out) -> C.nearbox_search(collection, search.encode(arena, idsOnly), out));
        return Mapping.take(found, results -> {
            List<O> objects = decode.apply(results);
            long[] scores = Value.words(C.nearbox_results_scores(results), objects.size(), 1);
            List<Hit<O>> hits = new ArrayList<>(scores.length);
            for (O object : objects) {
                hits.add(new Hit<>(object, Double.longBitsToDouble(scores[hits.size()])));
            }
            return hits;
        });
    }

    /**
     * Gives {@code onResults} the query's results now and whenever a commit changes them, on a thread of the watch's
     * own. A slow listener skips to the latest. {@code onError} gets any failure to read them, and what
     * {@code onResults} throws. The collection must be a store's.
     */
    public Watch watch(Query query, Consumer<List<T>> onResults, Consumer<RuntimeException> onError) {
        C.WatchCallback callback = (userData, results, error) -> {
            NearboxException given = NearboxException.take(error);
            if (given == null) {
                try {
                    onResults.accept(Mapping.take(results, mapping::decode));
                } catch (RuntimeException failure) {
                    onError.accept(failure);
                }
            } else if (given.code() != NearboxException.Code.CLOSED) {
                onError.accept(given);
            }
        };
        long started = ask((collection, arena, out) ->
            C.nearbox_watch_query(collection, query.encode(arena), C.addressOf(callback), 0, out));
        return new Watch(started, callback);
    }
}
