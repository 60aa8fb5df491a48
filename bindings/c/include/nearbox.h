// Nearbox: an embedded object database with built-in vector search.
//
// These rules hold for every function, unless it says otherwise.
//
// - One that can fail returns a nearbox_error, which the caller frees, or NULL on success.
// - It only borrows its arguments, until it returns. What it writes to an `out` argument belongs to the caller, who frees it
//   with the function for its type. On failure `out` is set to NULL or zero.
// - A `const char *` is UTF-8 and ends with a NUL. A pointer with a length may be NULL if the length is 0.
// - A handle may move between threads, and several may use it at once, but none while it is being freed. Handles may be freed
//   in any order, and freeing NULL does nothing.
// - A struct that starts with `size` may grow in later releases. Fill it with zeros, which stand for the defaults, and set
//   `size` to its sizeof.
// - A callback must return. It must not throw or jump.
//
// This file is generated from bindings/c/src by: NEARBOX_WRITE_HEADER=1 cargo test -p nearbox-c --test header

#ifndef NEARBOX_H
#define NEARBOX_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// No value. A struct of zeros is this.
#define NEARBOX_NULL 0

// `integer` is 0 or 1.
#define NEARBOX_BOOL 1

// `integer` is an integer of any width, or the id in a reference.
#define NEARBOX_INT 2

// `integer` has the bits of a uint64_t. What is read has this tag only above INT64_MAX.
#define NEARBOX_UINT 3

// `data` has `length` characters: an integer of up to 128 bits, in decimal. What is read has this tag only beyond 64 bits.
#define NEARBOX_BIG_INT 4

// `real` is a float of either width.
#define NEARBOX_FLOAT 5

// `data` has `length` bytes of UTF-8, with no NUL after them: text, or the name of an enum's variant.
#define NEARBOX_TEXT 6

// `data` has `length` bytes.
#define NEARBOX_BYTES 7

// `integer` seconds since 1970 in UTC, and then `nanos` more.
#define NEARBOX_TIMESTAMP 8

// `integer` seconds, as the bits of a uint64_t, and `nanos` more.
#define NEARBOX_DURATION 9

// `data` has `length` floats: a list or set of float32.
#define NEARBOX_FLOATS 10

// `data` has `length` int32_t: a list or set of int8, int16, int32, uint8 or uint16.
#define NEARBOX_INTS 11

// `data` has `length` nearbox_value: any other list or set. Any list can be written this way, and an empty one may be read so.
#define NEARBOX_LIST 12

// `data` has `length` nearbox_entry: a map, the fields of a struct, or the one variant of a union.
#define NEARBOX_MAP 13

// What kind of thing went wrong. Later releases may add codes.
typedef enum nearbox_code {
    // Nothing did: the error is NULL.
    NEARBOX_CODE_OK = 0,
    // A pointer is NULL or misaligned, text is not UTF-8, or a length, size or tag is impossible.
    NEARBOX_CODE_ARGUMENT = 1,
    // The operating system refused a file operation, for example because the disk is full.
    NEARBOX_CODE_IO = 2,
    // Stored data fails its checksum or is missing. The command `nearbox salvage` copies the rest.
    NEARBOX_CODE_DAMAGED = 3,
    // An index file is damaged. No data is lost: the store rebuilds it.
    NEARBOX_CODE_DAMAGED_INDEX = 4,
    // There is no store at the path.
    NEARBOX_CODE_NOT_A_STORE = 5,
    // A newer release wrote the store.
    NEARBOX_CODE_NEWER_FORMAT = 6,
    // Another handle or process has the store open for writing.
    NEARBOX_CODE_LOCKED = 7,
    // A write was asked of a snapshot, or of a store that was opened read-only.
    NEARBOX_CODE_READ_ONLY = 8,
    // The store, snapshot, transaction or link has ended.
    NEARBOX_CODE_CLOSED = 9,
    // The store takes no more writes until it is opened again.
    NEARBOX_CODE_NEEDS_REOPEN = 10,
    // The call would wait for a transaction that cannot end until it returns.
    NEARBOX_CODE_NESTED_WRITE = 11,
    // The store has no collection of that name.
    NEARBOX_CODE_UNKNOWN_COLLECTION = 12,
    // A value does not fit its field, or a query vector does not fit its index.
    NEARBOX_CODE_INVALID_VALUE = 13,
    // No object has that id.
    NEARBOX_CODE_NOT_FOUND = 14,
    // An object has that id already.
    NEARBOX_CODE_ALREADY_EXISTS = 15,
    // Another object holds the same value in a unique index.
    NEARBOX_CODE_UNIQUE = 16,
    // A reference would point at no object.
    NEARBOX_CODE_RELATION = 17,
    // The model is invalid, or cannot be reconciled with the stored schema.
    NEARBOX_CODE_SCHEMA = 18,
    // A filter or search is malformed, or does not fit the collection.
    NEARBOX_CODE_QUERY = 19,
    // A documented limit was exceeded.
    NEARBOX_CODE_LIMIT = 20,
    // A callback has returned an error from nearbox_error_new.
    NEARBOX_CODE_CALLBACK = 21,
    // The library has met a bug of its own.
    NEARBOX_CODE_INTERNAL = 22,
    // The store is encrypted, and was given no password or key.
    NEARBOX_CODE_MISSING_KEY = 23,
    // The password or key is not that of the store.
    NEARBOX_CODE_WRONG_KEY = 24,
    // A plain store was given a password or key.
    NEARBOX_CODE_NOT_ENCRYPTED = 25,
    // The hub's URL, a certificate or a credential cannot be used.
    NEARBOX_CODE_SYNC_SETTING = 26,
    // The hub cannot be reached, or the connection has broken.
    NEARBOX_CODE_SYNC_CONNECTION = 27,
    // The hub does not accept the credential.
    NEARBOX_CODE_SYNC_DENIED = 28,
    // This program's entities do not fit those of the space.
    NEARBOX_CODE_SYNC_SCHEMA = 29,
    // The store has been synced with another space.
    NEARBOX_CODE_SYNC_OTHER_SPACE = 30,
    // The hub speaks another version of the protocol.
    NEARBOX_CODE_SYNC_PROTOCOL = 31,
} nearbox_code;

// What has happened in sync. Later releases may add kinds.
typedef enum nearbox_event_kind {
    // The hub has accepted this device.
    NEARBOX_EVENT_KIND_CONNECTED = 1,
    // The connection has ended or could not be made. `error` says why.
    NEARBOX_EVENT_KIND_DISCONNECTED = 2,
    // `count` bytes of this device's edits have reached the hub.
    NEARBOX_EVENT_KIND_SENT = 3,
    // `count` bytes of a large change have come, which is about `share` of it.
    NEARBOX_EVENT_KIND_RECEIVING = 4,
    // Changes from other devices have been committed, to `count` objects of the collection `text`.
    NEARBOX_EVENT_KIND_RECEIVED = 5,
    // The hub has rejected a transaction of this device, for the reason `text`. nearbox_rejections has its edits.
    NEARBOX_EVENT_KIND_REJECTED = 6,
} nearbox_event_kind;

// The objects of one entity, in a store, a snapshot or a transaction. Its calls fail once that has ended.
typedef struct nearbox_collection nearbox_collection;

// A code and a message.
typedef struct nearbox_error nearbox_error;

// Keeps a store's synced entities in step with a space of a hub. It reconnects by itself.
typedef struct nearbox_link nearbox_link;

// Objects that have been read. All that they point at stays valid and unchanged until this is freed, whatever becomes of
// their store, snapshot or collection. Until then the files that they lie in are kept too, so free results soon.
typedef struct nearbox_results nearbox_results;

// The whole store at one moment, which later commits do not change. It keeps files from being deleted, so do not hold one for ever.
typedef struct nearbox_snapshot nearbox_snapshot;

// An open store.
typedef struct nearbox_store nearbox_store;

// Changes that are committed together or not at all. A store has one at a time.
typedef struct nearbox_transaction nearbox_transaction;

// A query that is being watched.
typedef struct nearbox_watch nearbox_watch;

// A value of any type. It owns nothing. `tag` says which of the other fields count, and the rest are zero.
typedef struct nearbox_value {
    // One of NEARBOX_NULL to NEARBOX_MAP.
    uint32_t tag;
    // Less than 1,000,000,000.
    uint32_t nanos;
    int64_t integer;
    double real;
    const void *data;
    // The number of elements at `data`.
    size_t length;
} nearbox_value;

// Points `token` at the token for the next connection, and returns NULL. The text stays the program's, and must last until the
// next call or until the link is freed. Or it returns an error, which the library takes over, and is asked again later.
typedef struct nearbox_error *(*nearbox_token_callback)(void *user_data, const char **token);

// An event of sync. It and all that it points at are lent for the call. Later releases may add fields at its end.
typedef struct nearbox_event {
    enum nearbox_event_kind kind;
    const char *text;
    const struct nearbox_error *error;
    uint64_t count;
    // From 0 to 1.
    double share;
} nearbox_event;

// Hears of an event. Sync rests until it returns.
typedef void (*nearbox_event_callback)(void *user_data, const struct nearbox_event *event);

// How to connect. The callbacks run one at a time on a thread of the link's own, and may start before nearbox_connect returns.
typedef struct nearbox_link_options {
    size_t size;
    // The hub and the space, such as "wss://example.org:7411/team-7".
    const char *url;
    // The hub's secret or a token, or NULL.
    const char *credential;
    // Certificates in PEM that are trusted beside the system's, or NULL.
    const char *trusted;
    // What the hub's admin page calls this device, or NULL.
    const char *name;
    // Lets a store that has been synced with another space join this one.
    bool allow_move;
    // In the place of `credential`, for tokens that expire.
    nearbox_token_callback token;
    nearbox_event_callback on_event;
    // For both callbacks. It must stay valid until the link is freed.
    void *user_data;
} nearbox_link_options;

// A value with a name: a field, a map's entry or a named parameter.
typedef struct nearbox_entry {
    // `name_length` bytes of UTF-8, with no NUL after them.
    const char *name;
    size_t name_length;
    struct nearbox_value value;
} nearbox_entry;

// An object. It owns nothing.
typedef struct nearbox_object {
    // 0 in a new object, whose id the store chooses.
    uint64_t id;
    // A put may leave fields out. They keep their stored values, or in a new object get their defaults.
    const struct nearbox_entry *fields;
    size_t field_count;
} nearbox_object;

// Points `objects` at `count` objects of a batch, from the one at `first`, and returns NULL. They stay the program's, and must
// last until the next call or the end of the batch. Or it returns an error, which the library takes over and fails with.
typedef struct nearbox_error *(*nearbox_batch_callback)(void *user_data,
                                                        size_t first,
                                                        size_t count,
                                                        const struct nearbox_object **objects);

// Which objects a call is about. NULL in its place stands for all, in the order of their ids.
typedef struct nearbox_query {
    size_t size;
    // A condition such as "label = ? AND price < :most", or NULL for all objects.
    const char *filter;
    // The values for each `?`.
    const struct nearbox_value *params;
    size_t param_count;
    // The values for each `:name`, named without the colon.
    const struct nearbox_entry *named_params;
    size_t named_param_count;
    // The fields to sort by. "-price" puts the highest first.
    const char *const *order_by;
    size_t order_by_count;
    // How many objects to skip.
    size_t offset;
    // Whether `limit` counts.
    bool has_limit;
    // How many objects to give at most.
    size_t limit;
} nearbox_query;

// A search. A vector alone finds the nearest objects, words alone those with the best BM25 score, and both together fuse
// the two rankings. An option that does not belong to the kind of search is refused.
typedef struct nearbox_search_options {
    size_t size;
    // How many hits to give at most.
    size_t k;
    // The filter that the hits must match, or NULL. It must have no order, offset or limit.
    const struct nearbox_query *query;
    // Floats or ints, as the field has.
    struct nearbox_value vector;
    // In the place of `vector`, the id of a stored object whose vector to take. That object is no hit.
    uint64_t near_id;
    // Text, as a user would type it.
    struct nearbox_value words;
    // The field with the vector index, if there are several.
    const char *vector_field;
    // The field with the full-text index, if there are several.
    const char *text_field;
    // Which words a text must have: "any", which NULL stands for, "all" or "phrase".
    const char *matching;
    // Whether the last word may be unfinished.
    bool prefix;
    // Compares the vector with every match.
    bool exact;
    // Gives objects without their fields.
    bool ids_only;
    // Whether `max_distance` counts.
    bool has_max_distance;
    // Leaves out the hits beyond this distance.
    double max_distance;
    // The share of the true nearest to aim at, such as 0.99.
    double recall;
    // How much the words count in a hybrid search. If both weights are 0, both are taken as 1.
    double words_weight;
    // How much the vector counts.
    double vector_weight;
    // How many objects of each ranking a hybrid search fuses.
    size_t candidates;
    // For the next page: the distance or score of the last hit of the page before.
    double after_score;
    // The id of that hit.
    uint64_t after_id;
} nearbox_search_options;

// Work in a transaction that the library ends. The handle is lent for the call, and must not be freed.
//
// It returns NULL, or an error that undoes the changes: one from another function or from nearbox_error_new. The library takes
// the error over, and its own call fails with the same code and message.
typedef struct nearbox_error *(*nearbox_transaction_callback)(void *user_data,
                                                              const struct nearbox_transaction *transaction);

// A step that changes stored data when a program is upgraded. It runs once, inside nearbox_open and on its thread.
typedef struct nearbox_migration {
    // From 1. The steps above the store's version run in rising order, all in one transaction. A new store skips them.
    uint32_t version;
    nearbox_transaction_callback callback;
    void *user_data;
} nearbox_migration;

// How to open a store.
typedef struct nearbox_open_options {
    size_t size;
    // The store's folder, which is created if need be. NULL gives a new store in memory.
    const char *path;
    // The entities that the stored schema is brought up to, such as "Task { title: text; done: bool [index] }", or NULL.
    const char *model;
    const struct nearbox_migration *migrations;
    size_t migration_count;
    // For an encrypted store: a password as text, or a key as 32 bytes.
    struct nearbox_value secret;
    // Writes nothing, and opens beside a writer.
    bool read_only;
    // Fails where there is no store.
    bool must_exist;
    // Lets commits return before they are on disk. A power cut may then undo the last ones.
    bool relaxed;
    // The memory for an encrypted store's decrypted bytes.
    size_t decryption_budget;
} nearbox_open_options;

// Gets either results or an error, and must free it. The other is NULL. When the store closes there is a last call, with
// NEARBOX_CODE_CLOSED.
typedef void (*nearbox_watch_callback)(void *user_data, struct nearbox_results *results, struct nearbox_error *error);

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// The library's version, such as "0.1.0". The text is never freed.
const char *nearbox_version(void);

// Frees a string that the library has written to an `out` argument.
void nearbox_string_free(char *string);

// Describes the store's collections, fields, indexes and sizes in JSON. Free the text with nearbox_string_free.
struct nearbox_error *nearbox_describe(const struct nearbox_store *store, char **out);

// Lets a read-only store see what its writer has committed since. `out` says whether there was anything, and may be NULL.
struct nearbox_error *nearbox_refresh(const struct nearbox_store *store,
                                      bool *out);

// Waits until the commits of a relaxed store are on disk.
struct nearbox_error *nearbox_flush(const struct nearbox_store *store);

// Gives back the space of replaced and removed objects now. The store also does that by itself.
struct nearbox_error *nearbox_compact(const struct nearbox_store *store);

// Reads every object and index, and fails if one is damaged.
struct nearbox_error *nearbox_verify(const struct nearbox_store *store);

// Copies the store into a new folder, while it stays in use. The backup of an encrypted store has the same secret.
struct nearbox_error *nearbox_backup(const struct nearbox_store *store, const char *path);

// Replaces the store at `path`, which must not be open, with a backup. `secret` is that of the backup, or NULL for a plain one.
struct nearbox_error *nearbox_restore(const char *backup,
                                      const char *path,
                                      const struct nearbox_value *secret);

// Whether the store at `path` needs a secret.
struct nearbox_error *nearbox_is_encrypted(const char *path, bool *out);

// Encrypts a plain store, with a password as text or a key as 32 bytes.
struct nearbox_error *nearbox_encrypt(const struct nearbox_store *store, const struct nearbox_value *secret);

// Makes an encrypted store plain.
struct nearbox_error *nearbox_decrypt(const struct nearbox_store *store);

// Gives an encrypted store another password or key, without writing its data again.
struct nearbox_error *nearbox_change_secret(const struct nearbox_store *store, const struct nearbox_value *secret);

// Encrypts all data again under a new random key. The secret stays the same.
struct nearbox_error *nearbox_change_data_key(const struct nearbox_store *store);

// Frees a collection's handle.
void nearbox_collection_free(struct nearbox_collection *collection);

// Reads objects by id. The results have one for each id, in that order. Where there is none, its id is 0 and it has no fields.
struct nearbox_error *nearbox_get(const struct nearbox_collection *collection,
                                  const uint64_t *ids,
                                  size_t count,
                                  struct nearbox_results **out);

// Removes objects by id, all or none. `out` gets the number that there were, and may be NULL.
struct nearbox_error *nearbox_remove(const struct nearbox_collection *collection,
                                     const uint64_t *ids,
                                     size_t count,
                                     uint64_t *out);

// Makes an error for a callback to return. Its code is NEARBOX_CODE_CALLBACK.
struct nearbox_error *nearbox_error_new(const char *message);

// What kind of thing went wrong.
enum nearbox_code nearbox_error_code(const struct nearbox_error *error);

// The cause and the way out, or "" if `error` is NULL. The text belongs to the error.
const char *nearbox_error_message(const struct nearbox_error *error);

// Frees an error.
void nearbox_error_free(struct nearbox_error *error);

// Starts syncing, without waiting for the hub. A store has one link at a time.
struct nearbox_error *nearbox_connect(const struct nearbox_store *store,
                                      const struct nearbox_link_options *settings,
                                      struct nearbox_link **out);

// Waits until all has been sent and received, or until `seconds` have passed. `out` says whether all has. It fails if the hub
// refuses this device, and must not be called from the link's callbacks.
struct nearbox_error *nearbox_link_wait(const struct nearbox_link *link,
                                        double seconds,
                                        bool *out);

// Whether the hub has accepted the present connection.
bool nearbox_link_is_connected(const struct nearbox_link *link);

// Why there is no connection, once one has been tried, or else NULL. The caller frees the error.
struct nearbox_error *nearbox_link_last_error(const struct nearbox_link *link);

// Stops syncing, and ends any nearbox_link_wait on another thread. The handle must still be freed.
void nearbox_link_close(const struct nearbox_link *link);

// Stops syncing and frees the handle. It waits for a callback that is running, unless it is called from that one. So if
// a callback writes, do not call this inside a transaction.
void nearbox_link_free(struct nearbox_link *link);

// Counts the transactions that the hub has yet to acknowledge.
struct nearbox_error *nearbox_pending(const struct nearbox_store *store, uint64_t *out);

// Reads the transactions that the hub has rejected, oldest first. They are kept until they are dismissed.
//
// Each is an object with the fields "reason" and "edits". An edit is a map of "collection", "kind" ("create", "update" or
// "remove"), "id" (null once the object is gone), "fields" (the new values) and "taken_out" (what left a set or a map).
struct nearbox_error *nearbox_rejections(const struct nearbox_store *store,
                                         struct nearbox_results **out);

// Forgets a rejection. `out` says whether there was one with that id, and may be NULL.
struct nearbox_error *nearbox_dismiss(const struct nearbox_store *store, uint64_t id, bool *out);

// Adds objects, or replaces those that have their ids. `ids` is NULL, or has room for the id of each and is written only on
// success.
//
// On a store's collection this is one transaction. In a transaction's, the objects before a failure stay in it.
struct nearbox_error *nearbox_put(const struct nearbox_collection *collection,
                                  const struct nearbox_object *objects,
                                  size_t count,
                                  uint64_t *ids);

// Like nearbox_put, for a batch that need not be laid out all at once. `callback` is asked for a few hundred objects at a time, in
// order and on this thread. It must not write to the store.
struct nearbox_error *nearbox_put_batch(const struct nearbox_collection *collection,
                                        nearbox_batch_callback callback,
                                        void *user_data,
                                        size_t count,
                                        uint64_t *ids);

// Like nearbox_put, but fails if an id is taken.
struct nearbox_error *nearbox_insert(const struct nearbox_collection *collection,
                                     const struct nearbox_object *objects,
                                     size_t count,
                                     uint64_t *ids);

// Like nearbox_put, but fails unless each object exists.
struct nearbox_error *nearbox_update(const struct nearbox_collection *collection,
                                     const struct nearbox_object *objects,
                                     size_t count,
                                     uint64_t *ids);

// Like nearbox_put, but an object replaces the one that has the same values in `key`, which names the fields of a unique index.
struct nearbox_error *nearbox_put_by(const struct nearbox_collection *collection,
                                     const char *const *key,
                                     size_t key_count,
                                     const struct nearbox_object *objects,
                                     size_t count,
                                     uint64_t *ids);

// Reads the objects that a query selects.
struct nearbox_error *nearbox_find(const struct nearbox_collection *collection,
                                   const struct nearbox_query *query,
                                   struct nearbox_results **out);

// Counts the objects that a query selects.
struct nearbox_error *nearbox_count(const struct nearbox_collection *collection,
                                    const struct nearbox_query *query,
                                    uint64_t *out);

// Says how a query would run, for people to read. Free the text with nearbox_string_free.
struct nearbox_error *nearbox_explain(const struct nearbox_collection *collection,
                                      const struct nearbox_query *query,
                                      char **out);

// Removes the objects that a query selects, all or none. Here the query must not be NULL; one without a filter removes
// everything. `out` gets their number, and may be NULL.
struct nearbox_error *nearbox_remove_where(const struct nearbox_collection *collection,
                                           const struct nearbox_query *query,
                                           uint64_t *out);

// How many objects there are.
size_t nearbox_results_count(const struct nearbox_results *results);

// The objects, or NULL if there are none. The array belongs to the results.
const struct nearbox_object *nearbox_results_objects(const struct nearbox_results *results);

// For each object of a search, its distance, or its score if there were words. NULL for other results, and if there are no
// objects. The array belongs to the results.
const double *nearbox_results_scores(const struct nearbox_results *results);

// Frees results, and all that they point at.
void nearbox_results_free(struct nearbox_results *results);

// Searches a collection. The best hit comes first, and nearbox_results_scores has the distances or scores.
struct nearbox_error *nearbox_search(const struct nearbox_collection *collection,
                                     const struct nearbox_search_options *search,
                                     struct nearbox_results **out);

// Like nearbox_store_collection, for reading only. The snapshot must have the model's fields already.
struct nearbox_error *nearbox_snapshot_collection(const struct nearbox_snapshot *snapshot,
                                                  const char *name,
                                                  const char *model,
                                                  struct nearbox_collection **out);

// Ends a snapshot for its collections too, and frees the handle. Results that were read from it stay valid.
void nearbox_snapshot_free(struct nearbox_snapshot *snapshot);

// Opens a store, and recovers and migrates it if need be.
struct nearbox_error *nearbox_open(const struct nearbox_open_options *settings, struct nearbox_store **out);

// Makes everything durable, releases the folder and ends any link and watch. It waits for an open transaction. Further calls
// on the store and its collections fail, closing again does nothing, and the handle must still be freed.
struct nearbox_error *nearbox_close(const struct nearbox_store *store);

// Frees a store's handle. A store that has not been closed closes when its collections, transactions, watches and link have been
// freed too.
void nearbox_store_free(struct nearbox_store *store);

// A collection of the store. Each of its reads sees the latest commit, and each write is a transaction.
//
// With NULL as `model`, objects are read with all their stored fields. Otherwise the stored schema is first brought up to the
// model, which must have an entity `name`, and objects are read with exactly that entity's fields, in its order.
struct nearbox_error *nearbox_store_collection(const struct nearbox_store *store,
                                               const char *name,
                                               const char *model,
                                               struct nearbox_collection **out);

// Takes a snapshot of the store as it is now.
struct nearbox_error *nearbox_read(const struct nearbox_store *store, struct nearbox_snapshot **out);

// Waits for any other writer, and starts a transaction.
//
// A write that goes past the transaction, from the thread that began it or last used it, fails with NEARBOX_CODE_NESTED_WRITE
// once the transaction has been idle for 10 seconds.
struct nearbox_error *nearbox_begin(const struct nearbox_store *store,
                                    struct nearbox_transaction **out);

// Runs `callback` in a transaction on this thread, and commits unless it fails. Here a write that goes past the transaction
// fails at once.
struct nearbox_error *nearbox_write(const struct nearbox_store *store,
                                    nearbox_transaction_callback callback,
                                    void *user_data);

// Like nearbox_store_collection. Its writes are part of the transaction, and its reads see them.
struct nearbox_error *nearbox_transaction_collection(const struct nearbox_transaction *transaction,
                                                     const char *name,
                                                     const char *model,
                                                     struct nearbox_collection **out);

// Deletes a field and its values for good.
struct nearbox_error *nearbox_drop_field(const struct nearbox_transaction *transaction,
                                         const char *collection,
                                         const char *field);

// Deletes a collection and its objects for good.
struct nearbox_error *nearbox_drop_collection(const struct nearbox_transaction *transaction, const char *collection);

// Drops the ordered index over these fields, and with it its constraint.
struct nearbox_error *nearbox_drop_index(const struct nearbox_transaction *transaction,
                                         const char *collection,
                                         const char *const *fields,
                                         size_t field_count);

// Makes the changes visible and durable. The transaction has then ended, even on failure, and must still be freed.
struct nearbox_error *nearbox_commit(struct nearbox_transaction *transaction);

// Undoes the changes unless they have been committed, and frees the handle.
void nearbox_transaction_free(struct nearbox_transaction *transaction);

// No value.
struct nearbox_value nearbox_null(void);

// A boolean.
struct nearbox_value nearbox_bool(bool truth);

// An integer.
struct nearbox_value nearbox_int(int64_t number);

// An unsigned integer, or an id.
struct nearbox_value nearbox_uint(uint64_t number);

// An integer of up to 128 bits. The value points at `digits`.
struct nearbox_value nearbox_big_int(const char *digits);

// A float.
struct nearbox_value nearbox_float(double number);

// Text, or the variant of an enum. The value points at `text`.
struct nearbox_value nearbox_text(const char *text);

// Bytes. The value points at them.
struct nearbox_value nearbox_bytes(const uint8_t *bytes, size_t length);

// An instant, counted from 1970 in UTC.
struct nearbox_value nearbox_timestamp(int64_t seconds, uint32_t nanos);

// A length of time.
struct nearbox_value nearbox_duration(uint64_t seconds, uint32_t nanos);

// A vector, or any list of float32. The value points at the elements.
struct nearbox_value nearbox_floats(const float *elements, size_t count);

// A vector or any list of integers. The value points at the elements.
struct nearbox_value nearbox_ints(const int32_t *elements, size_t count);

// A list or a set. The value points at the elements.
struct nearbox_value nearbox_list(const struct nearbox_value *elements, size_t count);

// A map, a struct or a union. The value points at the entries.
struct nearbox_value nearbox_map(const struct nearbox_entry *entries, size_t count);

// A value with a name. The entry points at `name`.
struct nearbox_entry nearbox_named(const char *name, struct nearbox_value value);

// The value of an object's field, which points where the object does. It is null if there is no such field or no object.
struct nearbox_value nearbox_field(const struct nearbox_object *object,
                                   const char *name);

// Calls `callback` with the query's results now, and again whenever a commit changes them. A slow callback skips to the latest.
//
// The calls come one at a time, on a thread of the watch's own, and the first may come before this returns. The collection must
// be a store's. `user_data` must stay valid until the watch is freed.
struct nearbox_error *nearbox_watch_query(const struct nearbox_collection *collection,
                                          const struct nearbox_query *query,
                                          nearbox_watch_callback callback,
                                          void *user_data,
                                          struct nearbox_watch **out);

// Stops a watch and frees the handle. It waits for a callback that is running, unless it is called from that one. So if
// the callback writes, do not call this inside a transaction.
void nearbox_watch_free(struct nearbox_watch *watch);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* NEARBOX_H */
