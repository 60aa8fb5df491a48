// What to look for: queries and searches. Both own their parts, and can be kept and run again.
#pragma once

#include <algorithm>

#include "codec.hpp"

namespace nearbox {

/// Which objects a call is about. The default is all of them, in the order of their ids.
class Query {
public:
    Query() = default;

    /// A filter such as "label = ? AND price < :most", with the values for each `?`.
    template <class... Params>
    explicit Query(std::string filter, const Params &...params) : filter_(std::move(filter)) {
        (params_.push_back(encode(params, arena_)), ...);
    }

    /// Gives the value for `:name`, in the place of any earlier one.
    template <class Param> Query &bind(const std::string &name, const Param &param) {
        Arena arena;
        const nearbox_entry entry = detail::entry(arena.keep(name), encode(param, arena));
        const auto has_name = [&](const nearbox_entry &other) { return detail::name_of(other) == name; };
        named_params_.erase(std::remove_if(named_params_.begin(), named_params_.end(), has_name), named_params_.end());
        named_params_.push_back(entry);
        named_arenas_[name] = std::move(arena);
        return *this;
    }

    /// Adds a field to sort by. "-price" puts the highest first.
    Query &order_by(std::string field) {
        order_by_.push_back(detail::c_string(arena_.keep(std::move(field))));
        return *this;
    }

    Query &offset(std::size_t count) {
        offset_ = count;
        return *this;
    }

    Query &limit(std::size_t count) {
        limit_ = count;
        return *this;
    }

    /// The query for the C library, which points into this one.
    [[nodiscard]] nearbox_query raw() const {
        nearbox_query query{};
        query.size = sizeof query;
        query.filter = filter_ ? detail::c_string(*filter_) : nullptr;
        query.params = params_.data();
        query.param_count = params_.size();
        query.named_params = named_params_.data();
        query.named_param_count = named_params_.size();
        query.order_by = order_by_.data();
        query.order_by_count = order_by_.size();
        query.offset = offset_;
        query.has_limit = limit_.has_value();
        query.limit = limit_.value_or(0);
        return query;
    }

private:
    static nearbox_value encode(std::nullptr_t /*null*/, Arena & /*arena*/) { return nearbox_null(); }

    template <class Param> static nearbox_value encode(const Param &param, Arena &arena) {
        using Copy = std::conditional_t<std::is_convertible_v<const Param &, std::string_view>, std::string, Param>;
        return Codec<Copy>::encode(arena.keep(Copy(param)), arena);
    }

    std::map<std::string, Arena> named_arenas_;
    Arena arena_;
    std::optional<std::string> filter_;
    std::vector<nearbox_value> params_;
    std::vector<nearbox_entry> named_params_;
    std::vector<const char *> order_by_;
    std::size_t offset_ = 0;
    std::optional<std::size_t> limit_;
};

/// A search for the best `k` objects: `near_to` a vector, by `words`, or by both.
class Search {
public:
    explicit Search(std::size_t k) {
        options_.size = sizeof options_;
        options_.k = k;
    }

    // Windows defines `near` as a macro.
    Search &near_to(Span<float> vector) { return near_copy_of(vector); }
    Search &near_to(Span<std::int32_t> vector) { return near_copy_of(vector); }

    /// Takes the vector of a stored object, which is then no hit.
    template <class T> Search &near_to(Id<T> id) { return set(options_.near_id, id.value); }

    /// Looks for any of the words, as a user would type them.
    Search &words(std::string text) { return set(options_.words, detail::text(replace(words_, std::move(text)))); }
    Search &all_words() { return set(options_.matching, "all"); }
    Search &phrase() { return set(options_.matching, "phrase"); }
    /// Lets the last word be unfinished.
    Search &prefix() { return set(options_.prefix, true); }

    /// What the hits must match.
    Search &where(Query filter) { return set(filter_, std::move(filter)); }
    template <class... Params> Search &where(std::string filter, const Params &...params) {
        return where(Query(std::move(filter), params...));
    }

    /// Chooses among several vector indexes, or among several full-text ones.
    Search &vector_field(std::string name) {
        return set(options_.vector_field, detail::c_string(replace(vector_field_, std::move(name))));
    }
    Search &text_field(std::string name) {
        return set(options_.text_field, detail::c_string(replace(text_field_, std::move(name))));
    }

    /// The share of the true nearest to aim at, such as 0.99.
    Search &recall(double share) { return set(options_.recall, share); }
    Search &exact() { return set(options_.exact, true); }
    Search &max_distance(double distance) {
        return set(options_.has_max_distance, true).set(options_.max_distance, distance);
    }

    /// How much each ranking of a hybrid search counts, and how many objects of each are fused.
    Search &weights(double of_words, double of_vector) {
        return set(options_.words_weight, of_words).set(options_.vector_weight, of_vector);
    }
    Search &candidates(std::size_t count) { return set(options_.candidates, count); }

    /// Gives the page after this hit.
    template <class T> Search &after(double score, Id<T> id) {
        return set(options_.after_score, score).set(options_.after_id, id.value);
    }

    [[nodiscard]] detail::Owned<nearbox_results> run(const nearbox_collection *collection, bool ids_only) const {
        const nearbox_query query = filter_.raw();
        nearbox_search_options options = options_;
        options.query = &query;
        options.ids_only = ids_only;
        return detail::make<nearbox_results>(nearbox_search, collection, &options);
    }

private:
    template <class Setting, class Given> Search &set(Setting &setting, Given given) {
        setting = std::move(given);
        return *this;
    }

    template <class Element> Search &near_copy_of(Span<Element> vector) {
        const auto &copy = replace(vector_, std::vector<Element>(vector.begin(), vector.end()));
        return set(options_.vector, Codec<std::vector<Element>>::encode(copy, vector_));
    }

    template <class T> static const T &replace(Arena &owner, T owned) {
        owner = {};
        return owner.keep(std::move(owned));
    }

    // What the options point at.
    Arena vector_;
    Arena words_;
    Arena vector_field_;
    Arena text_field_;
    nearbox_search_options options_{};
    Query filter_;
};

} // namespace nearbox
