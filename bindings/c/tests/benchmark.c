// The C side of the benchmark compare_languages, which describes the arguments and the commands.
#include <time.h>

#include "outcome.h"

enum { DIMS = 384 };

static const char MODEL[] = "Passage { label: text; embedding: list<float32> [vector(dims = 384)] }";

static double now(void) {
    struct timespec time = {0};
    CHECK(timespec_get(&time, TIME_UTC) != 0);
    return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static float *read_vectors(const char *path) {
    FILE *file = fopen(path, "rb");
    CHECK(file && fseek(file, 0, SEEK_END) == 0);
    const size_t size = (size_t)ftell(file);
    float *vectors = malloc(size);
    CHECK(vectors && fseek(file, 0, SEEK_SET) == 0 && fread(vectors, 1, size, file) == size && fclose(file) == 0);
    return vectors;
}

static nearbox_collection *open_passages(const char *path, bool read_only, nearbox_store **store) {
    const nearbox_open_options options = {.size = sizeof options, .path = path, .read_only = read_only};
    nearbox_collection *passages = NULL;
    SUCCEEDS(nearbox_open(&options, store));
    SUCCEEDS(nearbox_store_collection(*store, "Passage", MODEL, &passages));
    return passages;
}

static uint64_t search(const nearbox_collection *passages, const float *vectors, size_t count) {
    uint64_t sum = 0;
    for (size_t at = 0; at < count; at++) {
        const nearbox_search_options how = {
            .size = sizeof how, .k = 10, .vector = nearbox_floats(vectors + at * DIMS, DIMS)};
        nearbox_results *results = NULL;
        SUCCEEDS(nearbox_search(passages, &how, &results));
        sum += nearbox_results_objects(results)->id;
        nearbox_results_free(results);
    }
    return sum;
}

static uint64_t load(const char *path, const float *vectors, size_t count) {
    nearbox_store *store = NULL;
    nearbox_collection *passages = open_passages(path, false, &store);
    nearbox_entry(*fields)[2] = calloc(count, sizeof *fields);
    nearbox_object *objects = calloc(count, sizeof *objects);
    if (!fields || !objects) {
        abort();
    }
    for (size_t at = 0; at < count; at++) {
        fields[at][0] = nearbox_named("label", nearbox_text("a passage"));
        fields[at][1] = nearbox_named("embedding", nearbox_floats(vectors + at * DIMS, DIMS));
        objects[at] = (nearbox_object){0, fields[at], 2};
    }
    uint64_t stored = 0;
    SUCCEEDS(nearbox_put(passages, objects, count, NULL));
    SUCCEEDS(nearbox_count(passages, NULL, &stored));
    free(objects);
    free(fields);
    nearbox_collection_free(passages);
    nearbox_store_free(store);
    return stored;
}

int main(int argc, char **argv) {
    CHECK(argc == 4);
    float *vectors = read_vectors(argv[1]);
    nearbox_store *store = NULL;
    nearbox_collection *passages = open_passages(argv[2], true, &store);
    char line[100];
    while (fgets(line, sizeof line, stdin)) {
        char *rest = line + 2;
        const float *first = vectors + DIMS * strtoull(rest, &rest, 10);
        const size_t count = strtoull(rest, NULL, 10);
        const double start = now();
        const uint64_t answer = line[0] == 's' ? search(passages, first, count) : load(argv[3], first, count);
        printf("%.9f %llu\n", now() - start, (unsigned long long)answer);
        CHECK(fflush(stdout) == 0);
    }
    nearbox_collection_free(passages);
    nearbox_store_free(store);
    free(vectors);
    return 0;
}
