package nearbox;

import java.util.List;
import java.util.function.Consumer;

/** Changes that are committed together or not at all. It ends when the function that it was given to returns. */
public final class Transaction {
    /** The program's work in a transaction. */
    record Work(Consumer<Transaction> steps, Guard guard) implements C.WorkCallback {
        @Override
        public long invoke(long userData, long lent) {
            return guard.run(() -> {
                Transaction transaction = new Transaction(lent);
                try {
                    steps.accept(transaction);
                } finally {
                    transaction.handle.end();
                }
            });
        }
    }

    private final Handle handle;

    private Transaction(long lent) {
        handle = new Handle("transaction", lent, pointer -> { });
    }

    /** The objects of an entity. Its writes are part of the transaction, and its reads see them. */
    public <T extends Record> EntityCollection<T> collection(Class<T> type) {
        return new EntityCollection<>(type, handle, C::nearbox_transaction_collection);
    }

    /** Deletes a field and its values for good. */
    public void dropField(String collection, String field) {
        handle.call((pointer, arena) -> C.nearbox_drop_field(pointer, arena.name(collection), arena.name(field)));
    }

    /** Deletes a collection and its objects for good. */
    public void dropCollection(String collection) {
        handle.call((pointer, arena) -> C.nearbox_drop_collection(pointer, arena.name(collection)));
    }

    /** Drops the ordered index over these fields, and with it its constraint. */
    public void dropIndex(String collection, String... fields) {
        handle.call((pointer, arena) ->
            C.nearbox_drop_index(pointer, arena.name(collection), arena.names(List.of(fields)), fields.length));
    }
}
