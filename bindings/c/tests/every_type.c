// Checks that each object in a store is the sample of every type, and adds one more. languages.rs has the same in Rust.
#include "outcome.h"

static const char MODEL[] =
    "Tag { name: text }"
    "Sample {"
    "  truth: bool; tiny: int8; small: int16; medium: int32 [index]; large: int64; huge: int128;"
    "  unsigned_tiny: uint8; unsigned_small: uint16; unsigned_medium: uint32; unsigned_large: uint64;"
    "  unsigned_huge: uint128; single: float32; precise: float64; text: text [full_text]; bytes: bytes;"
    "  instant: timestamp; length: duration; priority: enum<Low, High>; tag: ref<Tag>;"
    "  absent: optional<text>; present: optional<int32>; embedding: list<float32> [vector(dims = 3)];"
    "  counts: list<int32>; shorts: list<int16>; words: list<text>; labels: set<text>; scores: map<float64>;"
    "  address: struct { city: text; zip: optional<uint32> };"
    "  shape: union { Dot: struct {}; Circle: struct { radius: float64 } }; meta: any"
    "}";

static bool are_same(nearbox_value left, nearbox_value right);

static bool are_same_entries(const nearbox_entry *left, const nearbox_entry *right, size_t count) {
    for (size_t at = 0; at < count; at++) {
        const size_t length = left[at].name_length;
        if (length != right[at].name_length || memcmp(left[at].name, right[at].name, length) != 0 ||
            !are_same(left[at].value, right[at].value)) {
            fprintf(stderr, "%.*s differs\n", (int)length, left[at].name);
            return false;
        }
    }
    return true;
}

static bool are_same(nearbox_value left, nearbox_value right) {
    if (left.tag != right.tag || left.nanos != right.nanos || left.integer != right.integer ||
        left.real != right.real || left.length != right.length) {
        return false;
    }
    if (left.tag == NEARBOX_MAP) {
        return are_same_entries(left.data, right.data, left.length);
    }
    if (left.tag == NEARBOX_LIST) {
        for (size_t at = 0; at < left.length; at++) {
            if (!are_same(((const nearbox_value *)left.data)[at], ((const nearbox_value *)right.data)[at])) {
                return false;
            }
        }
        return true;
    }
    const size_t width = left.tag == NEARBOX_FLOATS || left.tag == NEARBOX_INTS ? 4 : 1;
    return left.length == 0 || memcmp(left.data, right.data, left.length * width) == 0;
}

int main(int argc, char **argv) {
    CHECK(argc == 2);
    const char text[] = "zw\xc3\xb6lf \0 \xf0\x9f\xa6\x80";
    const uint8_t bytes[] = {0, 1, 255};
    const float embedding[] = {0.5F, -1, 2};
    const int32_t counts[] = {INT32_MIN, 7};
    const int32_t shorts[] = {-300, 300};
    const nearbox_value words[] = {nearbox_text("b"), nearbox_text("")};
    const nearbox_value labels[] = {nearbox_text("x"), nearbox_text("y")};
    const nearbox_entry scores[] = {nearbox_named("a", nearbox_float(0.1)), nearbox_named("b", nearbox_float(-2))};
    const nearbox_entry address[] = {nearbox_named("city", nearbox_text("Oslo")),
                                     nearbox_named("zip", nearbox_int(150))};
    const nearbox_entry radius = nearbox_named("radius", nearbox_float(2.5));
    const nearbox_entry circle = nearbox_named("Circle", nearbox_map(&radius, 1));
    const nearbox_value mixed[] = {nearbox_text("a"), nearbox_null(), nearbox_bool(true), nearbox_float(1.5)};
    const nearbox_entry meta[] = {
        nearbox_named("big", nearbox_uint(UINT64_MAX)),
        nearbox_named("mixed", nearbox_list(mixed, COUNT(mixed))),
        nearbox_named("page", nearbox_int(-3)),
    };
    const nearbox_entry sample[] = {
        nearbox_named("truth", nearbox_bool(true)),
        nearbox_named("tiny", nearbox_int(INT8_MIN)),
        nearbox_named("small", nearbox_int(INT16_MIN)),
        nearbox_named("medium", nearbox_int(INT32_MIN)),
        nearbox_named("large", nearbox_int(INT64_MIN)),
        nearbox_named("huge", nearbox_big_int("-170141183460469231731687303715884105728")),
        nearbox_named("unsigned_tiny", nearbox_int(UINT8_MAX)),
        nearbox_named("unsigned_small", nearbox_int(UINT16_MAX)),
        nearbox_named("unsigned_medium", nearbox_int(UINT32_MAX)),
        nearbox_named("unsigned_large", nearbox_uint(UINT64_MAX)),
        nearbox_named("unsigned_huge", nearbox_big_int("340282366920938463463374607431768211455")),
        nearbox_named("single", nearbox_float(0.1F)),
        nearbox_named("precise", nearbox_float(0.1)),
        nearbox_named("text", (nearbox_value){.tag = NEARBOX_TEXT, .data = text, .length = sizeof text - 1}),
        nearbox_named("bytes", nearbox_bytes(bytes, COUNT(bytes))),
        nearbox_named("instant", nearbox_timestamp(-2, 999999999)),
        nearbox_named("length", nearbox_duration(90, 1)),
        nearbox_named("priority", nearbox_text("High")),
        nearbox_named("tag", nearbox_int(1)),
        nearbox_named("absent", nearbox_null()),
        nearbox_named("present", nearbox_int(0)),
        nearbox_named("embedding", nearbox_floats(embedding, COUNT(embedding))),
        nearbox_named("counts", nearbox_ints(counts, COUNT(counts))),
        nearbox_named("shorts", nearbox_ints(shorts, COUNT(shorts))),
        nearbox_named("words", nearbox_list(words, COUNT(words))),
        nearbox_named("labels", nearbox_list(labels, COUNT(labels))),
        nearbox_named("scores", nearbox_map(scores, COUNT(scores))),
        nearbox_named("address", nearbox_map(address, COUNT(address))),
        nearbox_named("shape", nearbox_map(&circle, 1)),
        nearbox_named("meta", nearbox_map(meta, COUNT(meta))),
    };

    const nearbox_open_options options = {.size = sizeof options, .path = argv[1]};
    nearbox_store *store = NULL;
    nearbox_collection *tags = NULL;
    nearbox_collection *samples = NULL;
    SUCCEEDS(nearbox_open(&options, &store));
    SUCCEEDS(nearbox_store_collection(store, "Sample", MODEL, &samples));
    SUCCEEDS(nearbox_store_collection(store, "Tag", NULL, &tags));
    const nearbox_entry name = nearbox_named("name", nearbox_text("home"));
    SUCCEEDS(nearbox_put(tags, &(nearbox_object){1, &name, 1}, 1, NULL));
    SUCCEEDS(nearbox_put(samples, &(nearbox_object){0, sample, COUNT(sample)}, 1, NULL));

    nearbox_results *all = NULL;
    SUCCEEDS(nearbox_find(samples, NULL, &all));
    for (size_t at = 0; at < nearbox_results_count(all); at++) {
        const nearbox_object *stored = &nearbox_results_objects(all)[at];
        CHECK(stored->field_count == COUNT(sample) && are_same_entries(stored->fields, sample, COUNT(sample)));
    }
    printf("%zu\n", nearbox_results_count(all));
    nearbox_results_free(all);
    nearbox_collection_free(samples);
    nearbox_collection_free(tags);
    nearbox_store_free(store);
    return 0;
}
