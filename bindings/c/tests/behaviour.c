// The C interface, run in an empty folder with NEARBOX_SYNC_URL and NEARBOX_SYNC_SECRET set.
#include <pthread.h>
#include <semaphore.h>

#include "outcome.h"

static const char MODEL[] = "Item [sync] {"
                            "  name: text [unique, full_text];"
                            "  price: int [default = 7];"
                            "  embedding: optional<list<float32>> [vector(dims = 2, metric = l2)];"
                            "}";

typedef struct {
    nearbox_store *store;
    nearbox_collection *items;
} Shop;

static Shop open_shop(const char *path, nearbox_value secret) {
    const nearbox_open_options options = {.size = sizeof options, .path = path, .model = MODEL, .secret = secret};
    Shop shop = {NULL, NULL};
    SUCCEEDS(nearbox_open(&options, &shop.store));
    SUCCEEDS(nearbox_store_collection(shop.store, "Item", NULL, &shop.items));
    return shop;
}

static void free_shop(Shop shop) {
    nearbox_store_free(shop.store);
    nearbox_collection_free(shop.items);
}

static nearbox_error *add(const nearbox_collection *items, const char *name, int price) {
    const float embedding[] = {(float)price, 0};
    const nearbox_entry fields[] = {
        nearbox_named("name", nearbox_text(name)),
        nearbox_named("price", nearbox_int(price)),
        nearbox_named("embedding", nearbox_floats(embedding, 2)),
    };
    return nearbox_put(items, &(nearbox_object){0, fields, COUNT(fields)}, 1, NULL);
}

// Its items have the ids 1 to 3, and lie at their prices.
static Shop stocked_shop(const char *path, nearbox_value secret) {
    const Shop shop = open_shop(path, secret);
    SUCCEEDS(add(shop.items, "red boots", 10));
    SUCCEEDS(add(shop.items, "red hat", 20));
    SUCCEEDS(add(shop.items, "blue boots", 30));
    return shop;
}

static uint64_t count_of(const nearbox_collection *items) {
    uint64_t count = 0;
    SUCCEEDS(nearbox_count(items, NULL, &count));
    return count;
}

// The ids as the digits of a number. This frees the results.
static uint64_t ids_of(nearbox_results *results) {
    uint64_t digits = 0;
    for (size_t at = 0; at < nearbox_results_count(results); at++) {
        digits = 10 * digits + nearbox_results_objects(results)[at].id;
    }
    nearbox_results_free(results);
    return digits;
}

static uint64_t found(const nearbox_collection *items, nearbox_query query) {
    nearbox_results *results = NULL;
    query.size = sizeof query;
    SUCCEEDS(nearbox_find(items, &query, &results));
    return ids_of(results);
}

static uint64_t hits(const nearbox_collection *items, nearbox_search_options search) {
    nearbox_results *results = NULL;
    search.size = sizeof search;
    SUCCEEDS(nearbox_search(items, &search, &results));
    return ids_of(results);
}

static bool is_text(nearbox_value value, const char *text) {
    return value.tag == NEARBOX_TEXT && value.length == strlen(text) && memcmp(value.data, text, value.length) == 0;
}

static void queries_filter_sort_and_page(void) {
    const Shop shop = stocked_shop(NULL, nearbox_null());
    const nearbox_value least = nearbox_int(10);
    const nearbox_entry most = nearbox_named("most", nearbox_int(30));
    const char *dearest_first = "-price";
    CHECK(found(shop.items, (nearbox_query){.filter = "price > ?", .params = &least, .param_count = 1}) == 23);
    CHECK(found(shop.items,
                (nearbox_query){.filter = "price < :most", .named_params = &most, .named_param_count = 1}) == 12);
    CHECK(found(shop.items, (nearbox_query){.order_by = &dearest_first, .order_by_count = 1, .offset = 1}) == 21);
    CHECK(found(shop.items, (nearbox_query){.has_limit = true, .limit = 0}) == 0);

    const nearbox_query red = {.size = sizeof red, .filter = "name STARTS WITH 'red'"};
    char *plan = NULL;
    SUCCEEDS(nearbox_explain(shop.items, &red, &plan));
    CHECK(strstr(plan, "name") != NULL);
    nearbox_string_free(plan);
    uint64_t removed = 0;
    SUCCEEDS(nearbox_remove_where(shop.items, &red, &removed));
    CHECK(removed == 2 && found(shop.items, (nearbox_query){0}) == 3);
    SUCCEEDS(nearbox_remove(shop.items, (uint64_t[]){3, 9}, 2, &removed));
    CHECK(removed == 1);
    SUCCEEDS(add(shop.items, "coat", 40));
    uint64_t id_then_count = 4;
    SUCCEEDS(nearbox_remove(shop.items, &id_then_count, 1, &id_then_count));
    CHECK(id_then_count == 1);
    free_shop(shop);
}

static void searches_go_by_vectors_words_and_both(void) {
    const Shop shop = stocked_shop(NULL, nearbox_null());
    const float point[] = {22, 0};
    const nearbox_value vector = nearbox_floats(point, 2);
    const nearbox_value boots = nearbox_text("BOOTS");
    const nearbox_query cheap = {.size = sizeof cheap, .filter = "price != 20"};
    CHECK(hits(shop.items, (nearbox_search_options){.k = 3, .vector = vector}) == 231);
    CHECK(hits(shop.items, (nearbox_search_options){.k = 3, .vector = vector, .query = &cheap, .exact = true}) == 31);
    CHECK(hits(shop.items, (nearbox_search_options){.k = 3, .vector = vector, .after_score = 2, .after_id = 2}) == 31);
    CHECK(hits(shop.items,
               (nearbox_search_options){.k = 3, .near_id = 3, .has_max_distance = true, .max_distance = 15}) == 2);
    CHECK(hits(shop.items, (nearbox_search_options){.k = 3, .words = boots}) == 13);
    CHECK(hits(shop.items, (nearbox_search_options){
                               .k = 3, .words = nearbox_text("red h"), .matching = "phrase", .prefix = true}) == 2);
    CHECK(
        hits(shop.items, (nearbox_search_options){
                             .k = 3, .words = boots, .vector = vector, .words_weight = 1, .vector_weight = 3}) == 312);

    nearbox_search_options search = {.size = sizeof search, .k = 2, .vector = vector, .ids_only = true};
    nearbox_results *results = NULL;
    SUCCEEDS(nearbox_search(shop.items, &search, &results));
    CHECK(nearbox_results_scores(results)[1] == 8 && nearbox_results_objects(results)[1].field_count == 0);
    nearbox_results_free(results);
    search.prefix = true;
    FAILS(nearbox_search(shop.items, &search, &results), NEARBOX_CODE_QUERY, "with words");
    free_shop(shop);
}

static void each_kind_of_put_meets_stored_objects_in_its_way(void) {
    const Shop shop = stocked_shop(NULL, nearbox_null());
    const nearbox_entry hat[] = {nearbox_named("name", nearbox_text("red hat")),
                                 nearbox_named("price", nearbox_int(5))};
    const nearbox_entry scarf = nearbox_named("name", nearbox_text("scarf"));
    FAILS(nearbox_put(shop.items, (nearbox_object[]){{0, &scarf, 1}, {0, hat, 2}}, 2, NULL), NEARBOX_CODE_UNIQUE,
          "index 1");
    FAILS(nearbox_insert(shop.items, &(nearbox_object){1, &scarf, 1}, 1, NULL), NEARBOX_CODE_ALREADY_EXISTS, "");
    FAILS(nearbox_update(shop.items, &(nearbox_object){9, &scarf, 1}, 1, NULL), NEARBOX_CODE_NOT_FOUND, "");
    CHECK(count_of(shop.items) == 3);

    const char *key = "name";
    uint64_t ids[] = {0, 0, 99};
    SUCCEEDS(nearbox_put_by(shop.items, &key, 1, (nearbox_object[]){{0, hat, 2}, {0, &scarf, 1}}, 2, ids));
    nearbox_results *results = NULL;
    SUCCEEDS(nearbox_get(shop.items, ids, 3, &results));
    const nearbox_object *objects = nearbox_results_objects(results);
    CHECK(objects[0].id == 2 && nearbox_field(&objects[0], "embedding").length == 2);
    CHECK(nearbox_field(&objects[0], "price").integer == 5 && nearbox_field(&objects[1], "price").integer == 7);
    CHECK(objects[2].id == 0 && objects[2].field_count == 0);
    nearbox_results_free(results);
    free_shop(shop);
}

static void results_outlive_their_store(const char *path, nearbox_value secret) {
    const Shop shop = stocked_shop(path, secret);
    nearbox_snapshot *snapshot = NULL;
    nearbox_collection *before = NULL;
    SUCCEEDS(nearbox_read(shop.store, &snapshot));
    SUCCEEDS(nearbox_snapshot_collection(snapshot, "Item", NULL, &before));
    SUCCEEDS(nearbox_remove(shop.items, (uint64_t[]){1, 2}, 2, NULL));
    SUCCEEDS(nearbox_compact(shop.store));
    FAILS(add(before, "scarf", 1), NEARBOX_CODE_READ_ONLY, "snapshot");

    nearbox_results *results = NULL;
    SUCCEEDS(nearbox_find(before, NULL, &results));
    nearbox_snapshot_free(snapshot);
    FAILS(nearbox_count(before, NULL, &(uint64_t){0}), NEARBOX_CODE_CLOSED, "snapshot");
    nearbox_collection_free(before);
    SUCCEEDS(nearbox_close(shop.store));
    FAILS(add(shop.items, "scarf", 1), NEARBOX_CODE_CLOSED, "");
    free_shop(shop);
    const nearbox_object *hat = &nearbox_results_objects(results)[1];
    CHECK(is_text(nearbox_field(hat, "name"), "red hat") && *(const float *)nearbox_field(hat, "embedding").data == 20);
    nearbox_results_free(results);
}

static void *commit(void *transaction) { return nearbox_commit(transaction); }

static void a_transaction_is_all_or_nothing_on_any_thread(void) {
    const Shop shop = open_shop("transactions", nearbox_null());
    for (uint64_t commits = 0; commits < 2; commits++) {
        nearbox_transaction *transaction = NULL;
        nearbox_collection *items = NULL;
        nearbox_results *by_query = NULL;
        nearbox_results *by_id = NULL;
        SUCCEEDS(nearbox_begin(shop.store, &transaction));
        SUCCEEDS(nearbox_transaction_collection(transaction, "Item", MODEL, &items));
        SUCCEEDS(add(items, commits ? "kept" : "undone", 1));
        SUCCEEDS(nearbox_find(items, NULL, &by_query));
        SUCCEEDS(nearbox_get(items, &nearbox_results_objects(by_query)->id, 1, &by_id));
        CHECK(count_of(items) == 1 && count_of(shop.items) == 0);
        if (commits) {
            pthread_t thread = {0};
            void *outcome = NULL;
            CHECK(pthread_create(&thread, NULL, commit, transaction) == 0 && pthread_join(thread, &outcome) == 0);
            SUCCEEDS(outcome);
        }
        nearbox_transaction_free(transaction);
        CHECK(count_of(shop.items) == commits);
        FAILS(add(items, "late", 1), NEARBOX_CODE_CLOSED, "transaction");
        CHECK(is_text(nearbox_field(nearbox_results_objects(by_query), "name"), commits ? "kept" : "undone"));
        CHECK(is_text(nearbox_field(nearbox_results_objects(by_id), "name"), commits ? "kept" : "undone"));
        nearbox_results_free(by_query);
        nearbox_results_free(by_id);
        nearbox_collection_free(items);
    }
    free_shop(shop);
}

static nearbox_error *add_then_write_past(void *store_items, const nearbox_transaction *transaction) {
    nearbox_collection *items = NULL;
    SUCCEEDS(nearbox_transaction_collection(transaction, "Item", NULL, &items));
    SUCCEEDS(add(items, "inside", 1));
    nearbox_collection_free(items);
    return store_items ? add(store_items, "past", 2) : NULL;
}

static void a_callback_that_fails_undoes_its_transaction(void) {
    const Shop shop = open_shop(NULL, nearbox_null());
    FAILS(nearbox_write(shop.store, add_then_write_past, shop.items), NEARBOX_CODE_NESTED_WRITE, "inside a write");
    CHECK(count_of(shop.items) == 0);
    SUCCEEDS(nearbox_write(shop.store, add_then_write_past, NULL));
    CHECK(count_of(shop.items) == 1);
    free_shop(shop);
}

static nearbox_error *drop_age(void *refusal, const nearbox_transaction *transaction) {
    SUCCEEDS(nearbox_drop_field(transaction, "Person", "age"));
    return refusal ? nearbox_error_new(refusal) : NULL;
}

static void a_migration_runs_whole_or_not_at_all(void) {
    const char *old_model = "Person { name: text; age: int; home: struct { city: text } }";
    nearbox_open_options options = {.size = sizeof options, .path = "people", .model = old_model};
    nearbox_store *store = NULL;
    nearbox_collection *people = NULL;
    SUCCEEDS(nearbox_open(&options, &store));
    SUCCEEDS(nearbox_store_collection(store, "Person", NULL, &people));
    const nearbox_entry city = nearbox_named("city", nearbox_text("Oslo"));
    const nearbox_entry ada[] = {nearbox_named("name", nearbox_text("Ada")),
                                 nearbox_named("home", nearbox_map(&city, 1))};
    SUCCEEDS(nearbox_put(people, &(nearbox_object){0, ada, 2}, 1, NULL));
    nearbox_collection_free(people);
    nearbox_store_free(store);

    nearbox_migration step = {1, drop_age, "not today"};
    options.model =
        "Person { home: struct { town: text [renamed_from = city] }; full_name: text [renamed_from = name] }";
    options.migrations = &step;
    options.migration_count = 1;
    FAILS(nearbox_open(&options, &store), NEARBOX_CODE_CALLBACK, "not today");
    CHECK(store == NULL);
    step.user_data = NULL;
    SUCCEEDS(nearbox_open(&options, &store));
    char *description = NULL;
    SUCCEEDS(nearbox_describe(store, &description));
    CHECK(strstr(description, "\"full_name\"") && !strstr(description, "\"age\""));
    nearbox_string_free(description);

    // An older model reads its own fields, in its order and under its names.
    nearbox_results *results = NULL;
    SUCCEEDS(nearbox_store_collection(store, "Person", "Person { home: struct { city: text }; name: text }", &people));
    SUCCEEDS(nearbox_find(people, NULL, &results));
    const nearbox_object *read = nearbox_results_objects(results);
    const nearbox_object home = {0, read->fields[0].value.data, read->fields[0].value.length};
    CHECK(is_text(nearbox_field(read, "name"), "Ada") && is_text(nearbox_field(&home, "city"), "Oslo"));
    nearbox_results_free(results);
    nearbox_collection_free(people);
    nearbox_store_free(store);
}

static void a_backup_keeps_its_secret(void) {
    const uint8_t bytes[32] = {1};
    const nearbox_value key = nearbox_bytes(bytes, 32);
    const nearbox_value password = nearbox_text("open sesame");
    Shop shop = stocked_shop("plain", nearbox_null());
    SUCCEEDS(nearbox_encrypt(shop.store, &password));
    SUCCEEDS(nearbox_change_secret(shop.store, &key));
    SUCCEEDS(nearbox_change_data_key(shop.store));
    SUCCEEDS(nearbox_backup(shop.store, "backup"));
    SUCCEEDS(nearbox_decrypt(shop.store));
    free_shop(shop);
    bool is_encrypted = true;
    SUCCEEDS(nearbox_is_encrypted("plain", &is_encrypted));
    CHECK(!is_encrypted);

    SUCCEEDS(nearbox_restore("backup", "restored", &key));
    nearbox_open_options options = {.size = sizeof options, .path = "restored"};
    FAILS(nearbox_open(&options, &shop.store), NEARBOX_CODE_MISSING_KEY, "");
    options.secret = password;
    FAILS(nearbox_open(&options, &shop.store), NEARBOX_CODE_WRONG_KEY, "");
    options.secret = nearbox_bytes(bytes, 31);
    FAILS(nearbox_open(&options, &shop.store), NEARBOX_CODE_ARGUMENT, "32 bytes");
    shop = open_shop("restored", key);
    SUCCEEDS(nearbox_verify(shop.store));
    CHECK(count_of(shop.items) == 3);
    free_shop(shop);
}

typedef struct {
    sem_t called;
    uint64_t ids;
    nearbox_code code;
} News;

static void hear(void *user_data, nearbox_results *results, nearbox_error *error) {
    News *news = user_data;
    news->ids = ids_of(results);
    news->code = nearbox_error_code(error);
    nearbox_error_free(error);
    sem_post(&news->called);
}

static void a_watch_follows_its_query_until_the_store_closes(void) {
    const Shop shop = stocked_shop(NULL, nearbox_null());
    News news = {.ids = 0};
    sem_init(&news.called, 0, 0);
    nearbox_query query = {.size = sizeof query, .filter = "colour = 1"};
    nearbox_watch *watch = NULL;
    FAILS(nearbox_watch_query(shop.items, &query, hear, &news, &watch), NEARBOX_CODE_QUERY, "colour");
    query.filter = "price > 15";
    SUCCEEDS(nearbox_watch_query(shop.items, &query, hear, &news, &watch));
    CHECK(sem_wait(&news.called) == 0 && news.ids == 23);
    nearbox_watch_free(watch);

    SUCCEEDS(nearbox_watch_query(shop.items, &query, hear, &news, &watch));
    CHECK(sem_wait(&news.called) == 0);
    SUCCEEDS(add(shop.items, "coat", 40));
    CHECK(sem_wait(&news.called) == 0 && news.ids == 234);
    SUCCEEDS(nearbox_close(shop.store));
    CHECK(sem_wait(&news.called) == 0 && news.code == NEARBOX_CODE_CLOSED);
    nearbox_watch_free(watch);
    sem_destroy(&news.called);
    free_shop(shop);
}

static nearbox_error *give_token(void *user_data, const char **token) {
    (void)user_data;
    *token = getenv("NEARBOX_SYNC_SECRET");
    return NULL;
}

static void note_kind(void *kinds, const nearbox_event *event) { *(unsigned *)kinds |= 1U << event->kind; }

static void catch_up(const Shop *shop, nearbox_link_options settings, nearbox_code expected) {
    settings.size = sizeof settings;
    settings.url = getenv("NEARBOX_SYNC_URL");
    nearbox_link *link = NULL;
    bool is_caught_up = false;
    SUCCEEDS(nearbox_connect(shop->store, &settings, &link));
    FAILS(nearbox_link_wait(link, 60, &is_caught_up), expected, "");
    CHECK(is_caught_up == (expected == NEARBOX_CODE_OK) && nearbox_link_is_connected(link) == is_caught_up);
    FAILS(nearbox_link_last_error(link), expected, "");
    nearbox_link_close(link);
    FAILS(nearbox_link_wait(link, 60, &is_caught_up), NEARBOX_CODE_CLOSED, "");
    nearbox_link_free(link);
}

static void sync_brings_objects_and_rejections(void) {
    const Shop phone = stocked_shop("phone", nearbox_null());
    const Shop laptop = open_shop("laptop", nearbox_null());
    const nearbox_link_options with_secret = {.credential = getenv("NEARBOX_SYNC_SECRET")};
    unsigned kinds = 0;
    uint64_t pending = 0;
    catch_up(&laptop, with_secret, NEARBOX_CODE_OK);
    catch_up(&phone, (nearbox_link_options){.credential = "wrong"}, NEARBOX_CODE_SYNC_DENIED);
    catch_up(&phone, with_secret, NEARBOX_CODE_OK);
    SUCCEEDS(add(laptop.items, "red hat", 99));
    SUCCEEDS(nearbox_pending(laptop.store, &pending));
    CHECK(pending == 1);
    catch_up(&laptop, (nearbox_link_options){.token = give_token, .on_event = note_kind, .user_data = &kinds},
             NEARBOX_CODE_OK);
    CHECK(count_of(laptop.items) == 3);
    CHECK((kinds >> NEARBOX_EVENT_KIND_RECEIVED & 1U) && (kinds >> NEARBOX_EVENT_KIND_REJECTED & 1U));

    nearbox_results *rejections = NULL;
    bool was_there = false;
    SUCCEEDS(nearbox_rejections(laptop.store, &rejections));
    CHECK(nearbox_results_count(rejections) == 1 &&
          nearbox_field(nearbox_results_objects(rejections), "edits").length == 1);
    SUCCEEDS(nearbox_dismiss(laptop.store, nearbox_results_objects(rejections)->id, &was_there));
    CHECK(was_there);
    nearbox_results_free(rejections);
    free_shop(phone);
    free_shop(laptop);
}

int main(void) {
    queries_filter_sort_and_page();
    searches_go_by_vectors_words_and_both();
    each_kind_of_put_meets_stored_objects_in_its_way();
    results_outlive_their_store("borrowed", nearbox_null());
    results_outlive_their_store("decrypted", nearbox_text("open sesame"));
    a_transaction_is_all_or_nothing_on_any_thread();
    a_callback_that_fails_undoes_its_transaction();
    a_migration_runs_whole_or_not_at_all();
    a_backup_keeps_its_secret();
    a_watch_follows_its_query_until_the_store_closes();
    sync_brings_objects_and_rejections();
    return 0;
}
