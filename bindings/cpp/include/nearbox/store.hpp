// A store, its snapshots and its transactions.
#pragma once

#include <array>
#include <exception>

#include "collection.hpp"

namespace nearbox {

/// The key of an encrypted store.
using Key = std::array<std::uint8_t, 32>;
/// Nothing, a password or a key.
using Secret = std::variant<std::monostate, std::string, Key>;

/// Changes that are committed together or not at all. One that is destroyed before its commit is undone.
class Transaction {
public:
    explicit Transaction(detail::Owned<nearbox_transaction> owned) : owned_(std::move(owned)) {}
    explicit Transaction(const nearbox_transaction *lent) : lent_(lent) {}

    /// Its writes are part of the transaction, and its reads see them.
    template <class T> [[nodiscard]] Collection<T> collection() const {
        return {nearbox_transaction_collection, raw()};
    }

    /// Deletes a field and its values for good.
    void drop_field(const std::string &collection, const std::string &field) const {
        detail::check(nearbox_drop_field(raw(), detail::c_string(collection), detail::c_string(field)));
    }

    /// Deletes a collection and its objects for good.
    void drop_collection(const std::string &collection) const {
        detail::check(nearbox_drop_collection(raw(), detail::c_string(collection)));
    }

    /// Drops the ordered index over these fields, and with it its constraint.
    void drop_index(const std::string &collection, const std::vector<std::string> &fields) const {
        const std::vector<const char *> names = detail::c_strings(fields);
        detail::check(nearbox_drop_index(raw(), detail::c_string(collection), names.data(), names.size()));
    }

    /// Makes the changes visible and durable.
    void commit() { detail::check(nearbox_commit(owned_.get())); }

    [[nodiscard]] const nearbox_transaction *raw() const noexcept { return owned_ ? owned_.get() : lent_; }

private:
    detail::Owned<nearbox_transaction> owned_;
    const nearbox_transaction *lent_ = nullptr;
};

/// Work in a transaction that the store commits, unless the work throws.
using Work = std::function<void(const Transaction &)>;

/// The whole store at one moment. Its collections end with it.
class Snapshot {
public:
    explicit Snapshot(detail::Owned<nearbox_snapshot> handle) : handle_(std::move(handle)) {}

    template <class T> [[nodiscard]] Collection<T> collection() const & {
        return {nearbox_snapshot_collection, handle_.get()};
    }
    template <class T> void collection() && = delete;

private:
    detail::Owned<nearbox_snapshot> handle_;
};

/// How to open a store.
struct Options {
    Secret secret;
    /// The steps that change stored data in an upgrade, by their versions from 1. Each runs once, and a new store skips
    /// them.
    std::map<std::uint32_t, Work> migrations;
    /// Writes nothing, and opens beside a writer.
    bool read_only = false;
    /// Fails where there is no store.
    bool must_exist = false;
    /// Lets commits return before they are on disk.
    bool relaxed = false;
    /// The memory for an encrypted store's decrypted bytes, or 0 for the usual.
    std::size_t decryption_budget = 0;
};

namespace detail {

inline nearbox_value value_of(const Secret &secret) {
    if (const auto *key = std::get_if<Key>(&secret)) {
        return nearbox_bytes(key->data(), key->size());
    }
    const auto *password = std::get_if<std::string>(&secret);
    return password != nullptr ? text(*password) : nearbox_null();
}

/// Carries an exception past the C library, which must not see it.
struct Call {
    const Work *work;
    std::exception_ptr *thrown;

    static nearbox_error *run(void *user_data, const nearbox_transaction *transaction) noexcept {
        const auto *call = static_cast<const Call *>(user_data);
        try {
            (*call->work)(Transaction(transaction));
            return nullptr;
        } catch (...) {
            *call->thrown = std::current_exception();
            return nearbox_error_new(nullptr);
        }
    }

    static void finish(nearbox_error *outcome, const std::exception_ptr &thrown) {
        if (thrown) {
            nearbox_error_free(outcome);
            std::rethrow_exception(thrown);
        }
        check(outcome);
    }
};

} // namespace detail

/// An open store. Copies share it, and it closes when they and its collections, watches and link have all gone.
class Store {
public:
    /// Opens or creates the store in a folder, and brings its schema up to the entities.
    template <class... Entities> static Store open(const std::string &path, const Options &options = {}) {
        return {detail::c_string(path), detail::model_text<Entities...>(), options};
    }

    template <class... Entities> static Store in_memory() { return {nullptr, detail::model_text<Entities...>(), {}}; }

    /// Replaces the store at `path`, which must not be open, with a backup.
    static void restore(const std::string &backup, const std::string &path, const Secret &secret = {}) {
        const nearbox_value raw_secret = detail::value_of(secret);
        detail::check(nearbox_restore(detail::c_string(backup), detail::c_string(path), &raw_secret));
    }

    static bool is_encrypted(const std::string &path) {
        return detail::ask<bool>(nearbox_is_encrypted, detail::c_string(path));
    }

    /// Each of its reads sees the latest commit, and each write is a transaction.
    template <class T> [[nodiscard]] Collection<T> collection() const { return {nearbox_store_collection, raw()}; }

    [[nodiscard]] Snapshot read() const { return Snapshot(detail::make<nearbox_snapshot>(nearbox_read, raw())); }

    /// Runs `work` in a transaction, and commits unless it throws.
    void write(const Work &work) const {
        std::exception_ptr thrown;
        detail::Call call{&work, &thrown};
        detail::Call::finish(nearbox_write(raw(), detail::Call::run, &call), thrown);
    }

    /// Waits for any other writer, and starts a transaction.
    [[nodiscard]] Transaction begin() const {
        return Transaction(detail::make<nearbox_transaction>(nearbox_begin, raw()));
    }

    /// The collections, fields, indexes and sizes, in JSON.
    [[nodiscard]] std::string describe() const { return detail::make<char>(nearbox_describe, raw()).get(); }
    /// Lets a read-only store see what has been committed since, and returns whether there was anything.
    bool refresh() const { return detail::ask<bool>(nearbox_refresh, raw()); }
    /// Waits until the commits of a relaxed store are on disk.
    void flush() const { detail::check(nearbox_flush(raw())); }
    void compact() const { detail::check(nearbox_compact(raw())); }
    /// Reads every object and index, and throws if one is damaged.
    void verify() const { detail::check(nearbox_verify(raw())); }
    /// Copies the store into a new folder, while it stays in use.
    void backup(const std::string &path) const { detail::check(nearbox_backup(raw(), detail::c_string(path))); }

    void encrypt(const Secret &secret) const {
        const nearbox_value raw_secret = detail::value_of(secret);
        detail::check(nearbox_encrypt(raw(), &raw_secret));
    }
    void decrypt() const { detail::check(nearbox_decrypt(raw())); }
    void change_secret(const Secret &secret) const {
        const nearbox_value raw_secret = detail::value_of(secret);
        detail::check(nearbox_change_secret(raw(), &raw_secret));
    }
    void change_data_key() const { detail::check(nearbox_change_data_key(raw())); }

    /// Makes everything durable and releases the folder now, for all copies. Unlike a destructor, it reports a failure.
    void close() const { detail::check(nearbox_close(raw())); }

    [[nodiscard]] const nearbox_store *raw() const noexcept { return handle_.get(); }

private:
    Store(const char *path, const std::string &model, const Options &options) {
        std::exception_ptr thrown;
        std::vector<detail::Call> calls;
        std::vector<nearbox_migration> migrations;
        calls.reserve(options.migrations.size());
        for (const auto &[version, work] : options.migrations) {
            calls.push_back({&work, &thrown});
            migrations.push_back({version, detail::Call::run, &calls.back()});
        }
        nearbox_open_options settings{};
        settings.size = sizeof settings;
        settings.path = path;
        settings.model = model.c_str();
        settings.migrations = migrations.data();
        settings.migration_count = migrations.size();
        settings.secret = detail::value_of(options.secret);
        settings.read_only = options.read_only;
        settings.must_exist = options.must_exist;
        settings.relaxed = options.relaxed;
        settings.decryption_budget = options.decryption_budget;
        nearbox_store *opened = nullptr;
        detail::Call::finish(nearbox_open(&settings, &opened), thrown);
        handle_ = detail::Owned<nearbox_store>(opened);
    }

    std::shared_ptr<nearbox_store> handle_;
};

} // namespace nearbox
