// The types that Nearbox adds to those of the standard library.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <map>
#include <string>
#include <variant>
#include <vector>

namespace nearbox {

/// The id of a `T`. The default, 0, asks the store for a new one. In any field but `id` it is a reference.
template <class T> struct Id {
    std::uint64_t value = 0;

    friend bool operator==(Id left, Id right) noexcept { return left.value == right.value; }
    friend bool operator!=(Id left, Id right) noexcept { return left.value != right.value; }
    friend bool operator<(Id left, Id right) noexcept { return left.value < right.value; }
};

/// Elements that lie elsewhere, like C++20's `std::span<const T>`.
template <class T> class Span {
public:
    Span(const T *first, std::size_t count) noexcept : first_(first), count_(count) {}
    Span(const std::vector<T> &elements) noexcept : Span(elements.data(), elements.size()) {}

    [[nodiscard]] const T *data() const noexcept { return first_; }
    [[nodiscard]] std::size_t size() const noexcept { return count_; }
    [[nodiscard]] const T *begin() const noexcept { return first_; }
    [[nodiscard]] const T *end() const noexcept { return first_ + count_; }
    const T &operator[](std::size_t at) const noexcept { return first_[at]; }

private:
    const T *first_;
    std::size_t count_;
};

using Bytes = std::vector<std::uint8_t>;
using Timestamp = std::chrono::time_point<std::chrono::system_clock, std::chrono::nanoseconds>;

/// An integer in a `Value` that 64 bits cannot hold.
struct BigInt {
    std::string digits;

    friend bool operator==(const BigInt &left, const BigInt &right) { return left.digits == right.digits; }
};

/// A free-form value, as in JSON. An integer is read as the first type that holds it. Bytes, timestamps and durations
/// appear only in the edits of a `Rejection`.
struct Value {
    using List = std::vector<Value>;
    using Map = std::map<std::string, Value>;

    std::variant<std::monostate, bool, std::int64_t, std::uint64_t, BigInt, double, std::string, List, Map, Bytes,
                 Timestamp, std::chrono::nanoseconds>
        held;

    friend bool operator==(const Value &left, const Value &right) { return left.held == right.held; }
    friend bool operator!=(const Value &left, const Value &right) { return !(left == right); }
};

} // namespace nearbox
