// How C++'s types for single values and its containers are stored.
#pragma once

#include <cmath>
#include <limits>
#include <optional>
#include <set>
#include <string_view>
#include <type_traits>
#include <utility>

#include "error.hpp"
#include "types.hpp"

namespace nearbox {

/// Owns what encoded values point at, where that is not the program's own data.
class Arena {
public:
    template <class T> const T &keep(T owned) {
        auto kept = std::make_shared<const T>(std::move(owned));
        kept_.push_back(kept);
        return *kept;
    }

private:
    std::vector<std::shared_ptr<const void>> kept_;
};

/// The entities that a model has reached so far, each with its text.
struct Model {
    std::map<std::string, std::string> entities;
    /// How many structs are being described, one inside the other.
    int depth = 0;
};

/// How a type is stored. A program can specialise it for a type of its own, with these three functions:
///
///     static std::string type(Model &);                     // as in a model's text
///     static nearbox_value encode(const T &, Arena &);      // may point into its argument
///     static T decode(const nearbox_value &);
template <class T, class = void> struct Codec {
    static_assert(sizeof(T) == 0, "Nearbox cannot store this type: declare it with NEARBOX_STRUCT or NEARBOX_ENUM, "
                                  "refer to an entity by nearbox::Id, or specialise nearbox::Codec");
};

namespace detail {

[[noreturn]] inline void refuse_value(const std::string &problem) { throw Error(NEARBOX_CODE_INVALID_VALUE, problem); }

inline const nearbox_value &expect(const nearbox_value &value, std::uint32_t tag) {
    if (value.tag != tag) {
        refuse_value("a stored value is not of the type that is being read; give the field its stored type");
    }
    return value;
}

template <class T> Span<T> span_of(const nearbox_value &value, std::uint32_t tag) {
    const bool is_empty_list = value.tag == NEARBOX_LIST && value.length == 0;
    return {static_cast<const T *>(is_empty_list ? nullptr : expect(value, tag).data), value.length};
}

inline nearbox_value text(std::string_view characters, std::uint32_t tag = NEARBOX_TEXT) {
    return {tag, 0, 0, 0.0, characters.data(), characters.size()};
}

inline std::string_view name_of(const nearbox_entry &entry) { return {entry.name, entry.name_length}; }

inline nearbox_entry entry(std::string_view name, nearbox_value value) { return {name.data(), name.size(), value}; }

inline nearbox_value map(std::vector<nearbox_entry> entries, Arena &arena) {
    const auto &kept = arena.keep(std::move(entries));
    return nearbox_map(kept.data(), kept.size());
}

/// Calls `visit` for each element of a list, however that is packed.
template <class Visit> void for_each_element(const nearbox_value &list, Visit visit) {
    if (list.tag == NEARBOX_FLOATS) {
        for (const float number : span_of<float>(list, NEARBOX_FLOATS)) {
            visit(nearbox_float(number));
        }
    } else if (list.tag == NEARBOX_INTS) {
        for (const std::int32_t number : span_of<std::int32_t>(list, NEARBOX_INTS)) {
            visit(nearbox_int(number));
        }
    } else {
        for (const nearbox_value &element : span_of<nearbox_value>(list, NEARBOX_LIST)) {
            visit(element);
        }
    }
}

template <class Container> struct ElementsCodec {
    using Element = typename Container::value_type;

    static nearbox_value encode(const Container &elements, Arena &arena) {
        std::vector<nearbox_value> values;
        values.reserve(elements.size());
        for (const Element &element : elements) {
            values.push_back(Codec<Element>::encode(element, arena));
        }
        const auto &kept = arena.keep(std::move(values));
        return nearbox_list(kept.data(), kept.size());
    }
    static Container decode(const nearbox_value &list) {
        Container elements;
        for_each_element(list,
                         [&](const auto &value) { elements.insert(elements.end(), Codec<Element>::decode(value)); });
        return elements;
    }
};

/// For the arrays that C takes as they are.
template <class Container, class Element, std::uint32_t Tag> struct PackedCodec {
    static nearbox_value encode(const Container &elements, Arena & /*arena*/) {
        return {Tag, 0, 0, 0.0, elements.data(), elements.size()};
    }
    static Container decode(const nearbox_value &value) {
        const Span<Element> elements = span_of<Element>(value, Tag);
        if constexpr (std::is_same_v<Container, std::vector<Element>>) {
            return Container(elements.begin(), elements.end());
        } else {
            return Container(elements.data(), elements.size());
        }
    }
};

template <class Duration> Duration duration_of(std::int64_t seconds, std::uint32_t nanos) {
    using Exact = std::chrono::duration<long double>;
    const Exact exact = Exact(seconds) + std::chrono::nanoseconds(nanos);
    if (exact > Exact(Duration::max()) || exact < Exact(Duration::min())) {
        refuse_value("a stored time is beyond the range of its field; use a coarser unit, such as microseconds");
    }
    // The whole second before the lowest time that a type can hold is itself beyond its range.
    const std::chrono::seconds carry(seconds < 0 && nanos > 0 ? 1 : 0);
    const auto whole = std::chrono::floor<Duration>(std::chrono::seconds(seconds) + carry);
    return whole + std::chrono::floor<Duration>(std::chrono::nanoseconds(nanos) - carry);
}

template <class Duration> nearbox_value time_value(std::uint32_t tag, Duration length) {
    using Exact = std::chrono::duration<long double>;
    if (Exact(length) > Exact(std::chrono::seconds::max()) || Exact(length) < Exact(std::chrono::seconds::min())) {
        refuse_value("a time must be within what 64 bits count in seconds; use std::optional for never");
    }
    const auto seconds = std::chrono::floor<std::chrono::seconds>(length);
    const auto toward_zero = std::chrono::duration_cast<std::chrono::seconds>(length);
    const auto nanos = std::chrono::floor<std::chrono::nanoseconds>(length - toward_zero) + (toward_zero - seconds);
    return {tag, static_cast<std::uint32_t>(nanos.count()), seconds.count(), 0.0, nullptr, 0};
}

} // namespace detail

template <> struct Codec<bool> {
    static std::string type(Model & /*model*/) { return "bool"; }
    static nearbox_value encode(bool truth, Arena & /*arena*/) { return nearbox_bool(truth); }
    static bool decode(const nearbox_value &value) { return detail::expect(value, NEARBOX_BOOL).integer != 0; }
};

template <class T> struct Codec<T, std::enable_if_t<std::is_integral_v<T> && sizeof(T) <= sizeof(std::int64_t)>> {
    static std::string type(Model & /*model*/) {
        return (std::is_signed_v<T> ? "int" : "uint") + std::to_string(8 * sizeof(T));
    }
    static nearbox_value encode(T number, Arena & /*arena*/) {
        if constexpr (std::is_signed_v<T>) {
            return nearbox_int(number);
        } else {
            return nearbox_uint(number);
        }
    }
    static T decode(const nearbox_value &value) {
        const bool is_negative = value.tag != NEARBOX_UINT && detail::expect(value, NEARBOX_INT).integer < 0;
        const auto most = static_cast<std::uint64_t>(std::numeric_limits<T>::max());
        const std::int64_t least = std::is_signed_v<T> ? -static_cast<std::int64_t>(most) - 1 : 0;
        if (is_negative ? value.integer < least : static_cast<std::uint64_t>(value.integer) > most) {
            detail::refuse_value("a stored integer is beyond the range of its field; give the field a wider type");
        }
        return static_cast<T>(value.integer);
    }
};

#ifdef __SIZEOF_INT128__
__extension__ using Int128 = __int128;
__extension__ using UInt128 = unsigned __int128;

/// The standard library neither prints nor parses these.
template <class T> struct Codec<T, std::enable_if_t<std::is_same_v<T, Int128> || std::is_same_v<T, UInt128>>> {
    static constexpr bool is_signed = std::is_same_v<T, Int128>;

    static std::string type(Model & /*model*/) { return is_signed ? "int128" : "uint128"; }
    static nearbox_value encode(T number, Arena &arena) {
        const bool is_negative = is_signed && static_cast<Int128>(number) < 0;
        UInt128 rest = is_negative ? -static_cast<UInt128>(number) : static_cast<UInt128>(number);
        std::string digits;
        do {
            digits.insert(digits.begin(), static_cast<char>('0' + static_cast<int>(rest % 10)));
            rest /= 10;
        } while (rest > 0);
        return detail::text(arena.keep(is_negative ? "-" + digits : digits), NEARBOX_BIG_INT);
    }
    static T decode(const nearbox_value &value) {
        if (value.tag == NEARBOX_UINT) {
            return static_cast<std::uint64_t>(value.integer);
        }
        if (value.tag == NEARBOX_INT) {
            return value.integer < 0 && !is_signed ? beyond_range() : static_cast<T>(value.integer);
        }
        const Span<char> digits = detail::span_of<char>(value, NEARBOX_BIG_INT);
        UInt128 number = 0;
        for (const char digit : digits) {
            number = digit == '-' ? 0 : number * 10 + static_cast<unsigned>(digit - '0');
        }
        const bool is_negative = digits[0] == '-';
        const bool fits = is_negative ? is_signed : !is_signed || static_cast<Int128>(number) >= 0;
        return fits ? static_cast<T>(is_negative ? -number : number) : beyond_range();
    }

private:
    static T beyond_range() { detail::refuse_value("a stored integer is beyond the range of its field"); }
};
#endif

template <class T> struct Codec<T, std::enable_if_t<std::is_same_v<T, float> || std::is_same_v<T, double>>> {
    static std::string type(Model & /*model*/) { return "float" + std::to_string(8 * sizeof(T)); }
    static nearbox_value encode(T number, Arena & /*arena*/) { return nearbox_float(number); }
    static T decode(const nearbox_value &value) {
        const double real = detail::expect(value, NEARBOX_FLOAT).real;
        if (std::isfinite(real) && (std::abs(real) > std::numeric_limits<T>::max() || static_cast<T>(real) != real)) {
            detail::refuse_value("a float cannot hold the stored value; make the field a double");
        }
        return static_cast<T>(real);
    }
};

// These four borrow, and so have no `type`: they are for `View::get`, and cannot be fields.
template <> struct Codec<std::string_view> : detail::PackedCodec<std::string_view, char, NEARBOX_TEXT> {};
template <> struct Codec<Span<std::uint8_t>> : detail::PackedCodec<Span<std::uint8_t>, std::uint8_t, NEARBOX_BYTES> {};
template <> struct Codec<Span<float>> : detail::PackedCodec<Span<float>, float, NEARBOX_FLOATS> {};
template <> struct Codec<Span<std::int32_t>> : detail::PackedCodec<Span<std::int32_t>, std::int32_t, NEARBOX_INTS> {};

template <> struct Codec<std::string> : detail::PackedCodec<std::string, char, NEARBOX_TEXT> {
    static std::string type(Model & /*model*/) { return "text"; }
};

template <> struct Codec<Bytes> : detail::PackedCodec<Bytes, std::uint8_t, NEARBOX_BYTES> {
    static std::string type(Model & /*model*/) { return "bytes"; }
};

template <> struct Codec<std::vector<float>> : detail::PackedCodec<std::vector<float>, float, NEARBOX_FLOATS> {
    static std::string type(Model & /*model*/) { return "list<float32>"; }
};

template <>
struct Codec<std::vector<std::int32_t>> : detail::PackedCodec<std::vector<std::int32_t>, std::int32_t, NEARBOX_INTS> {
    static std::string type(Model & /*model*/) { return "list<int32>"; }
};

template <class Duration> struct Codec<std::chrono::time_point<std::chrono::system_clock, Duration>> {
    using Instant = std::chrono::time_point<std::chrono::system_clock, Duration>;

    static std::string type(Model & /*model*/) { return "timestamp"; }
    static nearbox_value encode(Instant instant, Arena & /*arena*/) {
        return detail::time_value(NEARBOX_TIMESTAMP, instant.time_since_epoch());
    }
    static Instant decode(const nearbox_value &value) {
        return Instant(detail::duration_of<Duration>(detail::expect(value, NEARBOX_TIMESTAMP).integer, value.nanos));
    }
};

template <class Count, class Unit> struct Codec<std::chrono::duration<Count, Unit>> {
    using Duration = std::chrono::duration<Count, Unit>;
    static_assert(std::is_integral_v<Count>, "Nearbox stores durations that count in integers");

    static std::string type(Model & /*model*/) { return "duration"; }
    static nearbox_value encode(Duration length, Arena & /*arena*/) {
        if (length < Duration::zero()) {
            detail::refuse_value("a duration must not be negative; store its count as an integer");
        }
        return detail::time_value(NEARBOX_DURATION, length);
    }
    static Duration decode(const nearbox_value &value) {
        const auto seconds = static_cast<std::uint64_t>(detail::expect(value, NEARBOX_DURATION).integer);
        return detail::duration_of<Duration>(Codec<std::int64_t>::decode(nearbox_uint(seconds)), value.nanos);
    }
};

template <class T> struct Codec<std::optional<T>> {
    static std::string type(Model &model) { return "optional<" + Codec<T>::type(model) + ">"; }
    static nearbox_value encode(const std::optional<T> &maybe, Arena &arena) {
        return maybe ? Codec<T>::encode(*maybe, arena) : nearbox_null();
    }
    static std::optional<T> decode(const nearbox_value &value) {
        return value.tag == NEARBOX_NULL ? std::nullopt : std::optional<T>(Codec<T>::decode(value));
    }
};

template <class T> struct Codec<std::vector<T>> : detail::ElementsCodec<std::vector<T>> {
    static std::string type(Model &model) { return "list<" + Codec<T>::type(model) + ">"; }
};

template <class T> struct Codec<std::set<T>> : detail::ElementsCodec<std::set<T>> {
    static std::string type(Model &model) { return "set<" + Codec<T>::type(model) + ">"; }
};

template <class T> struct Codec<std::map<std::string, T>> {
    static std::string type(Model &model) { return "map<" + Codec<T>::type(model) + ">"; }
    static nearbox_value encode(const std::map<std::string, T> &map, Arena &arena) {
        std::vector<nearbox_entry> entries;
        entries.reserve(map.size());
        for (const auto &[key, value] : map) {
            entries.push_back(detail::entry(key, Codec<T>::encode(value, arena)));
        }
        return detail::map(std::move(entries), arena);
    }
    static std::map<std::string, T> decode(const nearbox_value &value) {
        std::map<std::string, T> map;
        for (const nearbox_entry &entry : detail::span_of<nearbox_entry>(value, NEARBOX_MAP)) {
            map.emplace(detail::name_of(entry), Codec<T>::decode(entry.value));
        }
        return map;
    }
};

template <> struct Codec<Value> {
    static std::string type(Model & /*model*/) { return "any"; }
    static nearbox_value encode(const Value &value, Arena &arena);
    static Value decode(const nearbox_value &value);
};

inline nearbox_value Codec<Value>::encode(const Value &value, Arena &arena) {
    const auto encode_held = [&](const auto &held) -> nearbox_value {
        using Held = std::decay_t<decltype(held)>;
        if constexpr (std::is_same_v<Held, std::monostate>) {
            return nearbox_null();
        } else if constexpr (std::is_same_v<Held, BigInt>) {
            return detail::text(held.digits, NEARBOX_BIG_INT);
        } else {
            return Codec<Held>::encode(held, arena);
        }
    };
    return std::visit(encode_held, value.held);
}

inline Value Codec<Value>::decode(const nearbox_value &value) {
    switch (value.tag) {
    case NEARBOX_NULL:
        return {};
    case NEARBOX_BOOL:
        return {Codec<bool>::decode(value)};
    case NEARBOX_INT:
        return {value.integer};
    case NEARBOX_UINT:
        return {Codec<std::uint64_t>::decode(value)};
    case NEARBOX_BIG_INT:
        return {BigInt{std::string(static_cast<const char *>(value.data), value.length)}};
    case NEARBOX_FLOAT:
        return {value.real};
    case NEARBOX_TEXT:
        return {Codec<std::string>::decode(value)};
    case NEARBOX_BYTES:
        return {Codec<Bytes>::decode(value)};
    case NEARBOX_TIMESTAMP:
        return {Codec<Timestamp>::decode(value)};
    case NEARBOX_DURATION:
        return {Codec<std::chrono::nanoseconds>::decode(value)};
    case NEARBOX_MAP:
        return {Codec<Value::Map>::decode(value)};
    default:
        return {Codec<Value::List>::decode(value)};
    }
}

} // namespace nearbox
