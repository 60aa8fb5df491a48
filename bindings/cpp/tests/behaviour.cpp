// The C++ header, run in an empty folder with NEARBOX_SYNC_URL and NEARBOX_SYNC_SECRET set.
#include <nearbox.hpp>

#include <future>

#include "check.h"

#define THROWS(code, words, ...) throws_at([&] { (void)(__VA_ARGS__); }, (code), (words), __LINE__)

namespace {

using namespace std::chrono_literals;
using namespace std::string_literals;
using nearbox::Query;
using nearbox::Search;
using nearbox::Store;

void throws_at(const std::function<void()> &work, nearbox_code code, const char *words, int line) {
    try {
        work();
    } catch (const nearbox::Error &error) {
        const bool is_expected = error.code() == code && std::string(error.what()).find(words) != std::string::npos;
        check_at(is_expected, error.what(), __FILE__, line);
        return;
    }
    check_at(false, "nothing was thrown", __FILE__, line);
}

struct Item {
    nearbox::Id<Item> id;
    std::string name;
    std::int64_t price;
    std::vector<float> embedding;
};
NEARBOX_ENTITY(Item, "sync", NEARBOX_FIELD(name, "unique, full_text"), NEARBOX_FIELD(price),
               NEARBOX_FIELD(embedding, "vector(dims = 2, metric = l2)"));

Item item(const char *name, int price) { return {{}, name, price, {static_cast<float>(price), 0}}; }

// The items have the ids 1 to 3, and lie at their prices.
nearbox::Collection<Item> stock(const Store &store) {
    auto items = store.collection<Item>();
    items.put_many(std::vector{item("red boots", 10), item("red hat", 20), item("blue boots", 30)});
    return items;
}

// The ids as the digits of a number.
std::uint64_t ids_of(const std::vector<Item> &items) {
    std::uint64_t digits = 0;
    for (const Item &each : items) {
        digits = 10 * digits + each.id.value;
    }
    return digits;
}

std::uint64_t ids_of(const std::vector<nearbox::Hit<Item>> &hits) {
    std::uint64_t digits = 0;
    for (const auto &hit : hits) {
        digits = 10 * digits + hit.object.id.value;
    }
    return digits;
}

void queries_and_searches_own_their_parts() {
    const auto items = stock(Store::in_memory());
    const Query query = Query("name != ? AND price < :most", "red "s + "hat").bind("most", 99).order_by("-price");
    CHECK(ids_of(items.find(query)) == 31 && ids_of(items.find(Query(query).offset(1).limit(1))) == 1);
    CHECK(items.count(query) == 2 && !items.explain(query).empty());

    const Search near = Search(3).near_to(std::vector<float>{22, 0});
    CHECK(ids_of(items.search(near)) == 231 && items.search_ids(near)[1].score == 8);
    CHECK(ids_of(items.search(Search(near).where("price != ?", 20).exact())) == 31);
    CHECK(ids_of(items.search(Search(near).after(2, nearbox::Id<Item>{2}).max_distance(9))) == 3);
    CHECK(ids_of(items.search(Search(1).near_to(nearbox::Id<Item>{3}).recall(0.99))) == 2);
    CHECK(ids_of(items.search(Search(3).words("red h").phrase().prefix().text_field("name"))) == 2);
    CHECK(items.search(Search(near).words("boots").weights(1, 3).candidates(3))[0].object.name == "blue boots");
    CHECK(ids_of(items.find(Query(query).bind("most", 11))) == 1 && items.count(Query("price = ?", nullptr)) == 0);
    THROWS(NEARBOX_CODE_INVALID_VALUE, "seconds", Query("price = ?", std::chrono::minutes::max()));
    THROWS(NEARBOX_CODE_INVALID_VALUE, "range", nearbox::Codec<nearbox::UInt128>::decode(nearbox_int(-1)));
    THROWS(NEARBOX_CODE_INVALID_VALUE, "double", nearbox::Codec<float>::decode(nearbox_float(0.1)));
    THROWS(NEARBOX_CODE_ARGUMENT, "NUL", items.remove(Query("price > 0\0 AND FALSE"s)));
    THROWS(NEARBOX_CODE_QUERY, "", items.remove(Query("")));
    CHECK(items.remove(query) == 2 && items.remove(nearbox::Id<Item>{2}) && !items.get({2}));
}

void puts_and_views_see_the_same_objects() {
    const auto store = Store::in_memory<Item>();
    const auto items = stock(store);
    const auto snapshot = store.read();
    CHECK(items.put_by({"name"}, item("red hat", 5)).value == 2 && items.get({2})->price == 5);
    THROWS(NEARBOX_CODE_UNIQUE, "red hat", items.insert(item("red hat", 6)));
    std::string seen;
    snapshot.collection<Item>().visit(Query("price = 20"), [&](nearbox::View<Item> view) {
        seen += view.get<std::string_view>("name");
        CHECK(view.id().value == 2 && view.get<nearbox::Span<float>>("embedding")[0] == 20);
        THROWS(NEARBOX_CODE_INVALID_VALUE, "type", view.get<double>("name"));
    });
    CHECK(seen == "red hat");
}

void an_exception_undoes_its_transaction() {
    const auto store = Store::in_memory<Item>();
    int caught = 0;
    try {
        store.write([](const nearbox::Transaction &transaction) {
            transaction.collection<Item>().put(item("undone", 1));
            throw 7;
        });
    } catch (int thrown) {
        caught = thrown;
    }
    store.begin().collection<Item>().put(item("never committed", 2));
    CHECK(caught == 7 && store.collection<Item>().count() == 0);
    THROWS(NEARBOX_CODE_NESTED_WRITE, "",
           store.write([&](const auto &) { store.collection<Item>().put(item("past", 1)); }));

    auto transaction = store.begin();
    transaction.collection<Item>().put(item("kept", 3));
    std::async(std::launch::async, [&] { transaction.commit(); }).get();
    CHECK(store.collection<Item>().count() == 1);
}

struct OldEvent {
    nearbox::Id<OldEvent> id;
    std::chrono::time_point<std::chrono::system_clock, std::chrono::seconds> at;
    std::string note;
};
NEARBOX_ENTITY_NAMED(OldEvent, "Event", NEARBOX_FIELD(at), NEARBOX_FIELD(note));

struct Event {
    nearbox::Id<Event> id;
    nearbox::Timestamp when;
    std::optional<nearbox::Id<Event>> cause;
    std::vector<bool> flags;
};
NEARBOX_ENTITY(Event, NEARBOX_FIELD(when, "renamed_from = at"), NEARBOX_FIELD(cause), NEARBOX_FIELD(flags));

void a_migration_and_a_secret_last() {
    nearbox::Options options;
    options.secret = nearbox::Key{1};
    Store::open<OldEvent>("events", options)
        .collection<OldEvent>()
        .put({{}, decltype(OldEvent::at)(24h * 365 * 1000), ""});
    options.migrations[1] = [](const nearbox::Transaction &transaction) { transaction.drop_field("Event", "note"); };
    const auto store = Store::open<Event>("events", options);
    CHECK(store.describe().find("note") == std::string::npos && Store::is_encrypted("events"));
    const auto events = store.collection<Event>();
    THROWS(NEARBOX_CODE_INVALID_VALUE, "when: a stored time is beyond", events.get({1}));
    for (const auto extreme : {nearbox::Timestamp::min(), nearbox::Timestamp::max()}) {
        const auto read = events.get(events.put({{}, extreme, nearbox::Id<Event>{1}, {true, false}}));
        CHECK(read->when == extreme && read->cause->value == 1 && read->flags[0]);
    }
    store.change_secret("open sesame");
    store.backup("backup");
    THROWS(NEARBOX_CODE_WRONG_KEY, "", Store::restore("backup", "restored", options.secret));
    Store::restore("backup", "restored", "open sesame");
}

struct Branch {
    std::vector<Branch> branches;
};
NEARBOX_STRUCT(Branch, NEARBOX_FIELD(branches));

struct Tree {
    nearbox::Id<Tree> id;
    Branch root;
};
NEARBOX_ENTITY(Tree, NEARBOX_FIELD(root));

void a_watch_may_end_itself() {
    const auto items = stock(Store::in_memory());
    std::promise<void> has_started;
    std::promise<std::uint64_t> ids;
    nearbox::Watch watch;
    const auto on_results = [&, started = has_started.get_future().share()](const std::vector<Item> &found) {
        started.wait();
        if (found.size() == 3) {
            watch = {};
            ids.set_value(ids_of(found));
        }
    };
    watch = items.watch(Query("price > 15"), on_results, [](const nearbox::Error &error) { CHECK(!error.what()); });
    has_started.set_value();
    items.put(item("coat", 40));
    CHECK(ids.get_future().get() == 234);
}

void sync_brings_objects_and_rejections() {
    const auto phone = Store::open<Item>("phone");
    const auto laptop = Store::open<Item>("laptop");
    const char *url = std::getenv("NEARBOX_SYNC_URL");
    CHECK(url != nullptr);
    std::string received;
    nearbox::LinkOptions options;
    options.token = [] { return std::getenv("NEARBOX_SYNC_SECRET"); };
    options.on_event = [&](const nearbox_event &event) {
        received = event.kind == NEARBOX_EVENT_KIND_RECEIVED ? event.text : received;
    };
    stock(phone);
    CHECK(nearbox::Link(laptop, url, options).wait(1min));
    CHECK(nearbox::Link(phone, url, options).wait(1min));
    laptop.collection<Item>().put(item("red hat", 99));
    CHECK(nearbox::pending(laptop) == 1);
    const nearbox::Link link(laptop, url, options);
    CHECK(link.wait(1min) && link.is_connected() && !link.last_error());
    CHECK(received == "Item" && laptop.collection<Item>().count() == 3);
    const nearbox::Rejection rejection = nearbox::rejections(laptop).at(0);
    CHECK(std::get<nearbox::Value::Map>(rejection.edits.at(0).held).at("kind") == nearbox::Value{"create"s});
    CHECK(nearbox::dismiss(laptop, rejection.id));
}

} // namespace

int main() {
    queries_and_searches_own_their_parts();
    puts_and_views_see_the_same_objects();
    an_exception_undoes_its_transaction();
    a_migration_and_a_secret_last();
    THROWS(NEARBOX_CODE_SCHEMA, "Branch holds itself", Store::in_memory<Tree>());
    a_watch_may_end_itself();
    sync_brings_objects_and_rejections();
}
