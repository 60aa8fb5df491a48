// The objects of one entity: reading, writing, searching and watching them.
#pragma once

#include <functional>

#include "declaration.hpp"
#include "query.hpp"

namespace nearbox {

/// One result of a search: an object or its id, with its distance, or with its score if the search has words.
template <class T> struct Hit {
    T object;
    double score;
};

/// A stored object, read in place. It and all that borrows from it last until the visit returns.
template <class T> class View {
public:
    explicit View(const nearbox_object &object) noexcept : object_(&object) {}

    [[nodiscard]] Id<T> id() const noexcept { return {object_->id}; }

    /// A field. As a `std::string_view` or a `Span` it is not copied.
    template <class Field> [[nodiscard]] Field get(std::string_view name) const {
        for (const nearbox_entry &entry : Span<nearbox_entry>(object_->fields, object_->field_count)) {
            if (detail::name_of(entry) == name) {
                return Codec<Field>::decode(entry.value);
            }
        }
        throw Error(NEARBOX_CODE_QUERY, "the entity has no field " + std::string(name) + "; add it to the declaration");
    }

private:
    const nearbox_object *object_;
};

/// Keeps a watch running. When the last copy goes, it waits for a callback that is running on another thread. So if a
/// callback writes, that must not happen inside a transaction: declare the watch before the transaction.
class [[nodiscard]] Watch {
public:
    Watch() = default;
    explicit Watch(std::shared_ptr<nearbox_watch> handle) noexcept : handle_(std::move(handle)) {}

private:
    std::shared_ptr<nearbox_watch> handle_;
};

namespace detail {

inline Span<nearbox_object> objects_of(const Owned<nearbox_results> &results) {
    return {nearbox_results_objects(results.get()), nearbox_results_count(results.get())};
}

template <class T> std::vector<T> decode_all(const Owned<nearbox_results> &results) {
    std::vector<T> objects;
    objects.reserve(objects_of(results).size());
    for (const nearbox_object &stored : objects_of(results)) {
        objects.push_back(decode_object<T>(stored));
    }
    return objects;
}

template <class T> struct Watcher : std::enable_shared_from_this<Watcher<T>> {
    std::function<void(std::vector<T>)> on_results;
    std::function<void(const Error &)> on_error;

    static void call(void *user_data, nearbox_results *results, nearbox_error *error) noexcept {
        // A callback may end its own watch.
        const auto watcher = static_cast<Watcher *>(user_data)->shared_from_this();
        const Owned<nearbox_results> owned(results);
        const bool is_last = nearbox_error_code(error) == NEARBOX_CODE_CLOSED;
        try {
            check(error);
            watcher->on_results(decode_all<T>(owned));
        } catch (const Error &failure) {
            if (!is_last) {
                watcher->on_error(failure);
            }
        }
    }
};

} // namespace detail

/// The objects of the entity `T`, in a store, a snapshot or a transaction. Copies share it, and any thread may use it.
template <class T> class Collection {
public:
    template <class Open, class Scope> Collection(Open open, const Scope *scope) {
        static const std::string model = detail::model_text<T>();
        handle_ = detail::make<nearbox_collection>(open, scope, detail::entity_of<T>().name, model.c_str());
    }

    /// Adds the object, or replaces the one that has its id.
    Id<T> put(const T &object) const { return store({&object, 1}, nearbox_put)[0]; }
    /// Stores all the objects or none. In a transaction, those before a failure may stay in it.
    std::vector<Id<T>> put_many(Span<T> objects) const { return store(objects, nearbox_put); }
    /// Fails if the object's id is taken.
    Id<T> insert(const T &object) const { return store({&object, 1}, nearbox_insert)[0]; }
    /// Fails unless an object has its id.
    void update(const T &object) const { store({&object, 1}, nearbox_update); }

    /// Replaces the object that has the same values in the fields of a unique index, or else adds this one.
    Id<T> put_by(const std::vector<std::string> &key, const T &object) const {
        const std::vector<const char *> names = detail::c_strings(key);
        const auto by_key = [&](const nearbox_collection *collection, auto... rest) {
            return nearbox_put_by(collection, names.data(), names.size(), rest...);
        };
        return store({&object, 1}, by_key)[0];
    }

    /// Returns whether there was such an object.
    bool remove(Id<T> id) const { return detail::ask<std::uint64_t>(nearbox_remove, handle_.get(), &id.value, 1U) > 0; }
    /// Returns how many objects there were.
    std::uint64_t remove(const Query &query) const { return ask<std::uint64_t>(nearbox_remove_where, query); }

    [[nodiscard]] std::optional<T> get(Id<T> id) const {
        const auto results = detail::make<nearbox_results>(nearbox_get, handle_.get(), &id.value, 1U);
        const nearbox_object &stored = detail::objects_of(results)[0];
        return stored.id == 0 ? std::nullopt : std::optional<T>(detail::decode_object<T>(stored));
    }

    [[nodiscard]] std::vector<T> find(const Query &query = {}) const { return detail::decode_all<T>(select(query)); }
    [[nodiscard]] std::uint64_t count(const Query &query = {}) const {
        return ask<std::uint64_t>(nearbox_count, query);
    }

    /// Says how a query would run, for people to read.
    [[nodiscard]] std::string explain(const Query &query) const {
        return detail::Owned<char>(ask<char *>(nearbox_explain, query)).get();
    }

    /// Calls `visitor` with a `View<T>` of each object, which copies nothing.
    template <class Visitor> void visit(const Query &query, Visitor visitor) const {
        const auto results = select(query);
        for (const nearbox_object &stored : detail::objects_of(results)) {
            visitor(View<T>(stored));
        }
    }

    /// The best hit comes first.
    [[nodiscard]] std::vector<Hit<T>> search(const Search &how) const {
        return hits<T>(how.run(handle_.get(), false), detail::decode_object<T>);
    }

    [[nodiscard]] std::vector<Hit<Id<T>>> search_ids(const Search &how) const {
        return hits<Id<T>>(how.run(handle_.get(), true), [](const nearbox_object &stored) { return Id<T>{stored.id}; });
    }

    /// Calls `on_results` with the query's results now and whenever they change, on a thread of its own. `on_error`
    /// gets any `Error` in reading them or from `on_results`. Any other exception ends the program, as it would in a
    /// `std::thread`.
    Watch watch(const Query &query, const std::function<void(std::vector<T>)> &on_results,
                const std::function<void(const Error &)> &on_error) const {
        auto watcher = std::make_shared<detail::Watcher<T>>();
        watcher->on_results = on_results;
        watcher->on_error = on_error;
        const nearbox_query raw = query.raw();
        auto *started =
            detail::ask<nearbox_watch *>(nearbox_watch_query, handle_.get(), &raw, watcher->call, watcher.get());
        // The deleter keeps the callbacks alive for as long as they may be called.
        return Watch({started, [watcher](nearbox_watch *handle) { nearbox_watch_free(handle); }});
    }

private:
    template <class Out, class Function> Out ask(Function function, const Query &query) const {
        const nearbox_query raw = query.raw();
        return detail::ask<Out>(function, handle_.get(), &raw);
    }

    [[nodiscard]] detail::Owned<nearbox_results> select(const Query &query) const {
        return detail::Owned<nearbox_results>(ask<nearbox_results *>(nearbox_find, query));
    }

    template <class Function> std::vector<Id<T>> store(Span<T> objects, Function function) const {
        const auto &entity = detail::entity_of<T>();
        Arena arena;
        std::vector<nearbox_entry> fields;
        for (const T &object : objects) {
            detail::encode_fields(object, entity, arena, fields);
        }
        const std::size_t field_count = std::tuple_size_v<decltype(entity.parts)>;
        std::vector<nearbox_object> encoded;
        encoded.reserve(objects.size());
        for (const T &object : objects) {
            encoded.push_back({object.id.value, fields.data() + encoded.size() * field_count, field_count});
        }
        std::vector<std::uint64_t> numbers(objects.size());
        detail::check(function(handle_.get(), encoded.data(), encoded.size(), numbers.data()));
        std::vector<Id<T>> ids;
        ids.reserve(numbers.size());
        for (const std::uint64_t number : numbers) {
            ids.push_back({number});
        }
        return ids;
    }

    template <class Object, class Decode>
    static std::vector<Hit<Object>> hits(const detail::Owned<nearbox_results> &results, Decode decode) {
        const double *score = nearbox_results_scores(results.get());
        std::vector<Hit<Object>> found;
        found.reserve(detail::objects_of(results).size());
        for (const nearbox_object &stored : detail::objects_of(results)) {
            found.push_back({decode(stored), *score++});
        }
        return found;
    }

    std::shared_ptr<nearbox_collection> handle_;
};

} // namespace nearbox
