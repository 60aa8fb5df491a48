// Wrong arguments are errors, and store nothing.
#include "outcome.h"

#define REFUSED(call, words) FAILS(call, NEARBOX_CODE_ARGUMENT, words)

static nearbox_error *put_one(const nearbox_collection *notes, const char *name, nearbox_value value) {
    const nearbox_entry field = nearbox_named(name, value);
    return nearbox_put(notes, &(nearbox_object){0, &field, 1}, 1, NULL);
}

static void null_is_refused(const nearbox_store *store, const nearbox_collection *notes) {
    nearbox_store *opened = (nearbox_store *)store;
    nearbox_collection *collection = NULL;
    nearbox_results *results = NULL;
    nearbox_watch *watch = NULL;
    nearbox_link *link = NULL;
    REFUSED(nearbox_open(NULL, &opened), "NULL");
    CHECK(opened == NULL);
    REFUSED(nearbox_close(NULL), "`store`");
    REFUSED(nearbox_commit(NULL), "`transaction`");
    REFUSED(nearbox_write(store, NULL, NULL), "`callback`");
    REFUSED(nearbox_backup(store, NULL), "`path`");
    REFUSED(nearbox_encrypt(store, NULL), "`secret`");
    REFUSED(nearbox_store_collection(store, NULL, NULL, &collection), "`name`");
    REFUSED(nearbox_snapshot_collection(NULL, "Note", NULL, &collection), "`snapshot`");
    REFUSED(nearbox_find(NULL, NULL, &results), "`collection`");
    REFUSED(nearbox_find(notes, NULL, NULL), "`out`");
    REFUSED(nearbox_get(notes, NULL, 1, &results), "`ids`");
    REFUSED(nearbox_search(notes, NULL, &results), "`search`");
    REFUSED(nearbox_put(notes, NULL, 1, NULL), "`objects`");
    REFUSED(nearbox_remove_where(notes, NULL, NULL), "`query`");
    REFUSED(nearbox_watch_query(notes, NULL, NULL, NULL, &watch), "`callback`");
    REFUSED(nearbox_connect(store, &(nearbox_link_options){.size = sizeof(nearbox_link_options)}, &link), "`url`");
    REFUSED(put_one(notes, "text", nearbox_text(NULL)), "`text`");
    REFUSED(put_one(notes, NULL, nearbox_null()), "`name`");

    CHECK(nearbox_results_count(NULL) == 0 && !nearbox_results_objects(NULL) && !nearbox_link_is_connected(NULL));
    CHECK(nearbox_field(NULL, "text").tag == NEARBOX_NULL);
    nearbox_store_free(NULL);
    nearbox_transaction_free(NULL);
    nearbox_string_free(NULL);
    nearbox_link_close(NULL);
}

static void unfit_values_are_refused(const nearbox_collection *notes) {
    const float floats[] = {1, 2, 3, 4};
    REFUSED(put_one(notes, "text", nearbox_text("caf\xe9")), "UTF-8 at byte 3");
    REFUSED(put_one(notes, "\xff", nearbox_null()), "UTF-8");
    REFUSED(put_one(notes, "text", (nearbox_value){.tag = 99}), "tag 99");
    REFUSED(put_one(notes, "meta", nearbox_timestamp(0, 1000000000)), "nanos");
    REFUSED(put_one(notes, "embedding", nearbox_floats(floats, (size_t)-1)), "length");
    REFUSED(
        put_one(notes, "embedding", (nearbox_value){.tag = NEARBOX_FLOATS, .data = (char *)floats + 1, .length = 2}),
        "aligned");
    FAILS(put_one(notes, "embedding", nearbox_floats(floats, 3)), NEARBOX_CODE_INVALID_VALUE, "3");
    FAILS(put_one(notes, "meta", nearbox_big_int("12x")), NEARBOX_CODE_INVALID_VALUE, "12x");
    FAILS(put_one(notes, "key", nearbox_text("no UUID")), NEARBOX_CODE_INVALID_VALUE, "UUID");
    FAILS(put_one(notes, "colour", nearbox_null()), NEARBOX_CODE_INVALID_VALUE, "colour");

    nearbox_value circle[2] = {{0}, {0}};
    circle[0] = circle[1] = nearbox_list(circle, 2);
    FAILS(put_one(notes, "meta", circle[0]), NEARBOX_CODE_LIMIT, "holds itself");
    const nearbox_entry twice[] = {nearbox_named("text", nearbox_text("a")), nearbox_named("text", nearbox_text("b"))};
    FAILS(nearbox_put(notes, &(nearbox_object){0, twice, 2}, 1, NULL), NEARBOX_CODE_INVALID_VALUE, "two fields");
}

static void options_need_a_size_and_may_be_of_a_newer_release(const nearbox_collection *notes) {
    uint64_t count = 0;
    REFUSED(nearbox_count(notes, &(nearbox_query){.filter = "TRUE"}, &count), "sizeof");
    REFUSED(nearbox_count(notes, &(nearbox_query){.size = sizeof(nearbox_query), .limit = 1}, &count), "has_limit");

    REFUSED(nearbox_count(notes, &(nearbox_query){.size = sizeof(nearbox_query *), .filter = "id = 1"}, &count),
            "sizeof");

    struct {
        nearbox_query known;
        size_t added;
    } newer = {{.size = sizeof newer}, 0};
    SUCCEEDS(nearbox_count(notes, &newer.known, &count));
    newer.added = 1;
    REFUSED(nearbox_count(notes, &newer.known, &count), "newer library");
}

int main(void) {
    nearbox_open_options options = {.size = sizeof options, .path = "never", .model = "Note { text: string }"};
    nearbox_store *store = NULL;
    FAILS(nearbox_open(&options, &store), NEARBOX_CODE_SCHEMA, "`string` is no type");
    options.model = NULL;
    options.must_exist = true;
    FAILS(nearbox_open(&options, &store), NEARBOX_CODE_NOT_A_STORE, "");

    const char *model = "Note { text: text; key: optional<uuid>; meta: any;"
                        "       embedding: optional<list<float32>> [vector(dims = 2)] }";
    nearbox_collection *notes = NULL;
    SUCCEEDS(nearbox_open(&(nearbox_open_options){.size = sizeof options, .model = model}, &store));
    FAILS(nearbox_store_collection(store, "Task", NULL, &notes), NEARBOX_CODE_UNKNOWN_COLLECTION, "Task");
    SUCCEEDS(nearbox_store_collection(store, "Note", NULL, &notes));
    null_is_refused(store, notes);
    unfit_values_are_refused(notes);
    options_need_a_size_and_may_be_of_a_newer_release(notes);

    uint64_t count = 1;
    SUCCEEDS(nearbox_count(notes, NULL, &count));
    CHECK(count == 0);
    nearbox_collection_free(notes);
    nearbox_store_free(store);
    return 0;
}
