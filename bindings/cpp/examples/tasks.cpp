// A task list that finds similar tasks. It syncs if NEARBOX_SYNC_URL and NEARBOX_SYNC_SECRET are set.
#include <nearbox.hpp>

#include <cctype>
#include <cstdlib>
#include <iostream>

namespace {

struct Task {
    nearbox::Id<Task> id;
    std::string title;
    bool done = false;
    std::vector<float> embedding;
};
NEARBOX_ENTITY(Task, "sync", NEARBOX_FIELD(title), NEARBOX_FIELD(done, "index"),
               NEARBOX_FIELD(embedding, "vector(dims = 64)"));

// Stands in for an embedding model: texts are near if they share runs of three letters.
std::vector<float> embed(const std::string &text) {
    std::vector<float> embedding(64);
    std::uint32_t last_three = 0;
    for (const char letter : text + " ") {
        last_three = (last_three << 8U | static_cast<std::uint32_t>(std::tolower(static_cast<unsigned char>(letter)))) &
                     0xffffffU;
        embedding[(last_three * 2654435761U) >> 26U] += 1;
    }
    return embedding;
}

void print(const Task &task) { std::cout << task.id.value << (task.done ? " [x] " : " [ ] ") << task.title << '\n'; }

void obey(const nearbox::Store &store, const std::string &command, const std::string &argument) {
    const auto tasks = store.collection<Task>();
    if (command == "add") {
        tasks.put({{}, argument, false, embed(argument)});
    } else if (command == "finish") {
        store.write([&](const nearbox::Transaction &transaction) {
            const auto in_transaction = transaction.collection<Task>();
            std::optional<Task> task = in_transaction.get({std::strtoull(argument.c_str(), nullptr, 10)});
            if (!task) {
                throw std::runtime_error("there is no task " + argument);
            }
            task->done = true;
            in_transaction.update(*task);
        });
    } else if (command == "list") {
        for (const Task &task : tasks.find()) {
            print(task);
        }
    } else if (command == "similar") {
        for (const auto &hit : tasks.search(nearbox::Search(3).near_to(embed(argument)).where("done = ?", false))) {
            print(hit.object);
        }
    } else {
        throw std::runtime_error("the commands are add TITLE, finish ID, list and similar TEXT");
    }
}

void catch_up(const std::optional<nearbox::Link> &link) {
    if (link && !link->wait(std::chrono::seconds(10))) {
        std::cerr << "the hub has not answered; edits are kept for the next time\n";
    }
}

} // namespace

int main(int argc, char **argv) {
    if (argc < 3) {
        std::cerr << "usage: tasks FOLDER add TITLE | finish ID | list | similar TEXT\n";
        return 2;
    }
    try {
        const auto store = nearbox::Store::open<Task>(argv[1]);
        std::optional<nearbox::Link> link;
        if (const char *url = std::getenv("NEARBOX_SYNC_URL")) {
            const char *secret = std::getenv("NEARBOX_SYNC_SECRET");
            nearbox::LinkOptions options;
            options.credential = secret != nullptr ? secret : "";
            link.emplace(store, url, options);
        }
        catch_up(link);
        obey(store, argv[2], argc > 3 ? argv[3] : "");
        catch_up(link);
        store.close();
    } catch (const std::exception &error) {
        std::cerr << error.what() << '\n';
        return 1;
    }
}
