// The exception, and the owners of C's handles.
#pragma once

#include <nearbox.h>

#include <memory>
#include <stdexcept>
#include <string>
#include <vector>

namespace nearbox {

/// Any failure. `what` names the cause and the way out.
class Error : public std::runtime_error {
public:
    Error(nearbox_code code, const std::string &message) : std::runtime_error(message), code_(code) {}
    explicit Error(const nearbox_error *error) : Error(nearbox_error_code(error), nearbox_error_message(error)) {}

    [[nodiscard]] nearbox_code code() const noexcept { return code_; }

private:
    nearbox_code code_;
};

namespace detail {

struct Free {
    void operator()(char *string) const noexcept { nearbox_string_free(string); }
    void operator()(nearbox_collection *collection) const noexcept { nearbox_collection_free(collection); }
    void operator()(nearbox_error *error) const noexcept { nearbox_error_free(error); }
    void operator()(nearbox_results *results) const noexcept { nearbox_results_free(results); }
    void operator()(nearbox_snapshot *snapshot) const noexcept { nearbox_snapshot_free(snapshot); }
    void operator()(nearbox_store *store) const noexcept { nearbox_store_free(store); }
    void operator()(nearbox_transaction *transaction) const noexcept { nearbox_transaction_free(transaction); }
};

template <class T> using Owned = std::unique_ptr<T, Free>;

/// Takes over the outcome of a C function, and throws it if it is an error.
inline void check(nearbox_error *outcome) {
    if (const Owned<nearbox_error> error{outcome}) {
        throw Error(error.get());
    }
}

/// Calls a C function whose last argument is `out`, and returns what it has written there.
template <class Out, class Function, class... Arguments> Out ask(Function function, Arguments... arguments) {
    Out out{};
    check(function(arguments..., &out));
    return out;
}

/// Likewise, for a function that makes a handle.
template <class T, class Function, class... Arguments> Owned<T> make(Function function, Arguments... arguments) {
    return Owned<T>(ask<T *>(function, arguments...));
}

/// A NUL would cut the text short for C.
inline const char *c_string(const std::string &text) {
    if (text.find('\0') != std::string::npos) {
        throw Error(NEARBOX_CODE_ARGUMENT, "a name, path or filter must have no NUL; pass such text as a parameter");
    }
    return text.c_str();
}

inline const char *c_string_or_null(const std::string &text) { return text.empty() ? nullptr : c_string(text); }

inline std::vector<const char *> c_strings(const std::vector<std::string> &texts) {
    std::vector<const char *> pointers;
    pointers.reserve(texts.size());
    for (const std::string &text : texts) {
        pointers.push_back(c_string(text));
    }
    return pointers;
}

} // namespace detail
} // namespace nearbox
