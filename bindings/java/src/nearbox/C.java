package nearbox;

import com.sun.jna.Callback;
import com.sun.jna.CallbackReference;
import com.sun.jna.Native;
import com.sun.jna.Pointer;

/**
 * The functions of nearbox.h. A pointer, a size_t and a uint64_t are each a long, and structs are laid out by {@link Arena}:
 * JNA's own pointers and structures would take longer than a search does.
 */
final class C {
    static {
        if (Native.POINTER_SIZE != Long.BYTES) {
            throw new UnsupportedOperationException("Nearbox needs a 64-bit Java runtime");
        }
        Native.register("nearbox");
    }

    interface WorkCallback extends Callback {
        long invoke(long userData, long transaction);
    }

    interface BatchCallback extends Callback {
        long invoke(long userData, long first, long count, long objects);
    }

    interface WatchCallback extends Callback {
        void invoke(long userData, long results, long error);
    }

    interface EventCallback extends Callback {
        void invoke(long userData, long event);
    }

    interface TokenCallback extends Callback {
        long invoke(long userData, long token);
    }

    private C() {
    }

    /** The callback must stay reachable for as long as C may call it. */
    static long addressOf(Callback callback) {
        return callback == null ? 0 : Pointer.nativeValue(CallbackReference.getFunctionPointer(callback));
    }

    static String string(long address) {
        return address == 0 ? "" : new Pointer(address).getString(0, "UTF-8");
    }

    static String takeString(long address) {
        try {
            return string(address);
        } finally {
            nearbox_string_free(address);
        }
    }

    static native void nearbox_string_free(long string);

    static native long nearbox_error_new(long message);

    static native int nearbox_error_code(long error);

    static native long nearbox_error_message(long error);

    static native void nearbox_error_free(long error);

    static native long nearbox_open(long settings, long out);

    static native long nearbox_close(long store);

    static native void nearbox_store_free(long store);

    static native long nearbox_store_collection(long store, long name, long model, long out);

    static native long nearbox_read(long store, long out);

    static native long nearbox_write(long store, long callback, long userData);

    static native long nearbox_describe(long store, long out);

    static native long nearbox_refresh(long store, long out);

    static native long nearbox_flush(long store);

    static native long nearbox_compact(long store);

    static native long nearbox_verify(long store);

    static native long nearbox_backup(long store, long path);

    static native long nearbox_restore(long backup, long path, long secret);

    static native long nearbox_is_encrypted(long path, long out);

    static native long nearbox_encrypt(long store, long secret);

    static native long nearbox_decrypt(long store);

    static native long nearbox_change_secret(long store, long secret);

    static native long nearbox_change_data_key(long store);

    static native long nearbox_snapshot_collection(long snapshot, long name, long model, long out);

    static native void nearbox_snapshot_free(long snapshot);

    static native long nearbox_transaction_collection(long transaction, long name, long model, long out);

    static native long nearbox_drop_field(long transaction, long collection, long field);

    static native long nearbox_drop_collection(long transaction, long collection);

    static native long nearbox_drop_index(long transaction, long collection, long fields, long count);

    static native void nearbox_collection_free(long collection);

    static native long nearbox_put(long collection, long objects, long count, long ids);

    static native long nearbox_put_batch(long collection, long callback, long userData, long count, long ids);

    static native long nearbox_insert(long collection, long objects, long count, long ids);

    static native long nearbox_update(long collection, long objects, long count, long ids);

    static native long nearbox_put_by(long collection, long key, long keyCount, long objects, long count, long ids);

    static native long nearbox_get(long collection, long ids, long count, long out);

    static native long nearbox_remove(long collection, long ids, long count, long out);

    static native long nearbox_remove_where(long collection, long query, long out);

    static native long nearbox_find(long collection, long query, long out);

    static native long nearbox_count(long collection, long query, long out);

    static native long nearbox_explain(long collection, long query, long out);

    static native long nearbox_search(long collection, long search, long out);

    static native long nearbox_results_count(long results);

    static native long nearbox_results_objects(long results);

    static native long nearbox_results_scores(long results);

    static native void nearbox_results_free(long results);

    static native long nearbox_watch_query(long collection, long query, long callback, long userData, long out);

    static native void nearbox_watch_free(long watch);

    static native long nearbox_connect(long store, long settings, long out);

    static native long nearbox_link_wait(long link, double seconds, long out);

    static native byte nearbox_link_is_connected(long link);

    static native long nearbox_link_last_error(long link);

    static native void nearbox_link_close(long link);

    static native void nearbox_link_free(long link);

    static native long nearbox_pending(long store, long out);

    static native long nearbox_rejections(long store, long out);

    static native long nearbox_dismiss(long store, long id, long out);
}
