// Sync with a hub.
#pragma once

#include "store.hpp"

namespace nearbox {

/// How to connect. The callbacks run one at a time on a thread of the link's own, and sync rests meanwhile. So they
/// must not wait for the link. If one writes, the link must not end inside a transaction.
struct LinkOptions {
    /// The hub's secret, or a token.
    std::string credential;
    /// In the place of `credential`: gives the token for each connection. If it throws, it is asked again later.
    std::function<std::string()> token;
    /// Hears of the connection, of progress, of incoming changes and of rejections. It must not throw.
    std::function<void(const nearbox_event &)> on_event;
    /// Certificates in PEM that are trusted beside the system's.
    std::string trusted;
    /// What the hub's admin page calls this device.
    std::string name;
    /// Lets a store that has been synced with another space join this one.
    bool allow_move = false;
};

namespace detail {

struct LinkCalls : std::enable_shared_from_this<LinkCalls> {
    LinkOptions options;
    std::string last_token;

    static nearbox_error *give_token(void *user_data, const char **token) noexcept {
        const auto calls = static_cast<LinkCalls *>(user_data)->shared_from_this();
        try {
            calls->last_token = calls->options.token();
            // If the callback has ended its own link, the token goes with `calls`.
            *token = calls.use_count() > 1 ? c_string(calls->last_token) : "";
            return nullptr;
        } catch (const std::exception &failure) {
            return nearbox_error_new(failure.what());
        } catch (...) {
            return nearbox_error_new(nullptr);
        }
    }

    static void report(void *user_data, const nearbox_event *event) noexcept {
        static_cast<LinkCalls *>(user_data)->shared_from_this()->options.on_event(*event);
    }
};

} // namespace detail

/// Keeps a store's synced entities in step with a space of a hub, until its last copy goes. It reconnects by itself.
class Link {
public:
    /// Starts syncing with a space such as "wss://example.org:7411/team-7", without waiting for the hub.
    Link(const Store &store, const std::string &url, const LinkOptions &options) {
        auto calls = std::make_shared<detail::LinkCalls>();
        calls->options = options;
        nearbox_link_options settings{};
        settings.size = sizeof settings;
        settings.url = detail::c_string(url);
        settings.credential = detail::c_string_or_null(options.credential);
        settings.trusted = detail::c_string_or_null(options.trusted);
        settings.name = detail::c_string_or_null(options.name);
        settings.allow_move = options.allow_move;
        settings.token = options.token ? detail::LinkCalls::give_token : nullptr;
        settings.on_event = options.on_event ? detail::LinkCalls::report : nullptr;
        settings.user_data = calls.get();
        auto *started = detail::ask<nearbox_link *>(nearbox_connect, store.raw(), &settings);
        // The deleter keeps the callbacks alive for as long as they may be called.
        handle_ = {started, [calls](nearbox_link *handle) { nearbox_link_free(handle); }};
    }

    /// Waits until all has been sent and received, and returns whether that happened in time.
    [[nodiscard]] bool wait(std::chrono::duration<double> timeout) const {
        return detail::ask<bool>(nearbox_link_wait, handle_.get(), timeout.count());
    }

    [[nodiscard]] bool is_connected() const { return nearbox_link_is_connected(handle_.get()); }

    /// Why there is no connection, once one has been tried.
    [[nodiscard]] std::optional<Error> last_error() const {
        const detail::Owned<nearbox_error> error(nearbox_link_last_error(handle_.get()));
        return error ? std::optional<Error>(error.get()) : std::nullopt;
    }

private:
    std::shared_ptr<nearbox_link> handle_;
};

/// A transaction that the hub has rejected. It is kept until it is dismissed.
struct Rejection {
    std::uint64_t id;
    std::string reason;
    /// Maps, as nearbox_rejections describes them.
    Value::List edits;
};

/// How many transactions the hub has yet to acknowledge.
inline std::uint64_t pending(const Store &store) { return detail::ask<std::uint64_t>(nearbox_pending, store.raw()); }

inline std::vector<Rejection> rejections(const Store &store) {
    const auto results = detail::make<nearbox_results>(nearbox_rejections, store.raw());
    std::vector<Rejection> all;
    for (const nearbox_object &stored : detail::objects_of(results)) {
        const View<Rejection> view(stored);
        all.push_back({stored.id, view.get<std::string>("reason"), view.get<Value::List>("edits")});
    }
    return all;
}

/// Forgets a rejection, and returns whether there was one with that id.
inline bool dismiss(const Store &store, std::uint64_t rejection) {
    return detail::ask<bool>(nearbox_dismiss, store.raw(), rejection);
}

} // namespace nearbox
