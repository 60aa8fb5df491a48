// A task list that finds similar tasks. It syncs if NEARBOX_SYNC_URL and NEARBOX_SYNC_SECRET are set.
#include <nearbox.h>

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { DIMS = 64 };

static const char MODEL[] = "Task [sync] {"
                            "    title: text;"
                            "    done: bool [index];"
                            "    embedding: list<float32> [vector(dims = 64)];"
                            "}";

// Stands in for an embedding model: texts are near if they share runs of three letters. `embedding` starts as zeros.
static void embed(const char *text, float embedding[DIMS]) {
    const size_t length = strlen(text);
    uint32_t last_three = 0;
    for (size_t at = 0; at <= length; at++) {
        const int letter = at < length ? tolower((unsigned char)text[at]) : ' ';
        last_three = (last_three << 8U | (uint32_t)letter) & 0xffffffU;
        embedding[(last_three * 2654435761U) >> 26U] += 1;
    }
}

static void print_and_free(nearbox_results *results) {
    for (size_t at = 0; at < nearbox_results_count(results); at++) {
        const nearbox_object *task = &nearbox_results_objects(results)[at];
        const nearbox_value title = nearbox_field(task, "title");
        const char *mark = nearbox_field(task, "done").integer ? "[x]" : "[ ]";
        printf("%" PRIu64 " %s %.*s\n", task->id, mark, (int)title.length,
               title.length ? (const char *)title.data : "");
    }
    nearbox_results_free(results);
}

static nearbox_error *add(const nearbox_collection *tasks, const char *title) {
    float embedding[DIMS] = {0};
    embed(title, embedding);
    const nearbox_entry fields[] = {
        nearbox_named("title", nearbox_text(title)),
        nearbox_named("embedding", nearbox_floats(embedding, DIMS)),
    };
    return nearbox_put(tasks, &(nearbox_object){.fields = fields, .field_count = 2}, 1, NULL);
}

// The fields that an update leaves out keep their values.
static nearbox_error *finish(const nearbox_collection *tasks, uint64_t id) {
    const nearbox_entry done = nearbox_named("done", nearbox_bool(true));
    return nearbox_update(tasks, &(nearbox_object){.id = id, .fields = &done, .field_count = 1}, 1, NULL);
}

static nearbox_error *list(const nearbox_collection *tasks) {
    nearbox_results *results = NULL;
    nearbox_error *error = nearbox_find(tasks, NULL, &results);
    print_and_free(results);
    return error;
}

static nearbox_error *similar(const nearbox_collection *tasks, const char *text) {
    float embedding[DIMS] = {0};
    embed(text, embedding);
    const nearbox_query open = {.size = sizeof open, .filter = "done = FALSE"};
    const nearbox_search_options search = {
        .size = sizeof search, .k = 3, .query = &open, .vector = nearbox_floats(embedding, DIMS)};
    nearbox_results *results = NULL;
    nearbox_error *error = nearbox_search(tasks, &search, &results);
    print_and_free(results);
    return error;
}

static nearbox_error *obey(const nearbox_collection *tasks, const char *command, const char *argument) {
    if (strcmp(command, "add") == 0) {
        return add(tasks, argument);
    }
    if (strcmp(command, "finish") == 0) {
        return finish(tasks, strtoull(argument, NULL, 10));
    }
    if (strcmp(command, "list") == 0) {
        return list(tasks);
    }
    if (strcmp(command, "similar") == 0) {
        return similar(tasks, argument);
    }
    return nearbox_error_new("the commands are add TITLE, finish ID, list and similar TEXT");
}

static nearbox_error *catch_up(const nearbox_link *link) {
    bool is_caught_up = true;
    nearbox_error *error = link ? nearbox_link_wait(link, 10, &is_caught_up) : NULL;
    if (!error && !is_caught_up) {
        fputs("the hub has not answered; edits are kept for the next time\n", stderr);
    }
    return error;
}

int main(int argc, char **argv) {
    if (argc < 3) {
        fputs("usage: tasks FOLDER add TITLE | finish ID | list | similar TEXT\n", stderr);
        return 2;
    }
    const nearbox_open_options options = {.size = sizeof options, .path = argv[1], .model = MODEL};
    const nearbox_link_options hub = {
        .size = sizeof hub, .url = getenv("NEARBOX_SYNC_URL"), .credential = getenv("NEARBOX_SYNC_SECRET")};
    nearbox_store *store = NULL;
    nearbox_collection *tasks = NULL;
    nearbox_link *link = NULL;

    nearbox_error *error = nearbox_open(&options, &store);
    error = error ? error : nearbox_store_collection(store, "Task", NULL, &tasks);
    if (!error && hub.url) {
        error = nearbox_connect(store, &hub, &link);
    }
    error = error ? error : catch_up(link);
    error = error ? error : obey(tasks, argv[2], argc > 3 ? argv[3] : "");
    error = error ? error : catch_up(link);
    error = error ? error : nearbox_close(store);

    const int status = error ? 1 : 0;
    if (error) {
        fprintf(stderr, "%s\n", nearbox_error_message(error));
    }
    nearbox_error_free(error);
    nearbox_link_free(link);
    nearbox_collection_free(tasks);
    nearbox_store_free(store);
    return status;
}
