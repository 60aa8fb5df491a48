// The declarations that make a program's structs and enums storable, and how those are stored.
#pragma once

#include <tuple>

#include "codec.hpp"

/// Makes a struct an entity. It goes after the struct, in the same namespace. The struct needs a default constructor
/// and a member `nearbox::Id<Type> id`, which is not listed. A string before the fields gives the entity's attributes.
///
///     NEARBOX_ENTITY(Task, "sync", NEARBOX_FIELD(title, "full_text"), NEARBOX_FIELD(done));
#define NEARBOX_ENTITY(Type, ...) NEARBOX_ENTITY_NAMED(Type, #Type, __VA_ARGS__)

/// Likewise, for a collection whose name is not the struct's.
#define NEARBOX_ENTITY_NAMED(Type, name, ...) NEARBOX_DECLARE(nearbox_entity, Type, name, __VA_ARGS__)

/// Lets a struct be the type of a field. A `std::variant` of such structs is stored by their names.
#define NEARBOX_STRUCT(Type, ...) NEARBOX_DECLARE(nearbox_struct, Type, #Type, __VA_ARGS__)

/// Lets an enum be the type of a field. It is stored by the names of its variants, and sorts in the order of this list.
///
///     NEARBOX_ENUM(Priority, NEARBOX_VARIANT(Low), NEARBOX_VARIANT(High));
#define NEARBOX_ENUM(Type, ...) NEARBOX_DECLARE(nearbox_enum, Type, #Type, __VA_ARGS__)

/// A member, and optionally a string with its attributes. `.named("other")` after it stores it under another name.
#define NEARBOX_FIELD(...) NEARBOX_FIELD_WITH(__VA_ARGS__, "", )

/// A variant of an enum. It takes `.named("other")` too.
#define NEARBOX_VARIANT(name) ::nearbox::detail::part(#name, Declared::name, "")

#define NEARBOX_FIELD_WITH(member, attributes, ...) ::nearbox::detail::part(#member, &Declared::member, attributes)

// The function is found by the namespace of its argument. The assertion is there to take the semicolon.
#define NEARBOX_DECLARE(function, Type, name, ...)                                                                     \
    inline const auto &function(const Type *) {                                                                        \
        using Declared [[maybe_unused]] = Type;                                                                        \
        static const auto declaration = ::nearbox::detail::declare(name, __VA_ARGS__);                                 \
        return declaration;                                                                                            \
    }                                                                                                                  \
    static_assert(true)

namespace nearbox {
namespace detail {

/// A field with the pointer to its member, or a variant with its value.
template <class Subject> struct Part {
    std::string_view name;
    Subject subject;
    const char *attributes;

    [[nodiscard]] Part named(const char *stored_name) const { return {stored_name, subject, attributes}; }
};

template <class Subject> Part<Subject> part(const char *name, Subject subject, const char *attributes) {
    return {name, subject, attributes};
}

template <class... Parts> struct Declaration {
    const char *name;
    const char *attributes;
    std::tuple<Parts...> parts;

    template <class Visit> void for_each(Visit visit) const {
        std::apply([&](const auto &...each) { (visit(each), ...); }, parts);
    }
};

template <class... Subjects>
Declaration<Part<Subjects>...> declare(const char *name, const char *attributes, Part<Subjects>... parts) {
    return {name, attributes, {parts...}};
}

template <class... Subjects> Declaration<Part<Subjects>...> declare(const char *name, Part<Subjects>... parts) {
    return {name, "", {parts...}};
}

inline std::string quoted_name(std::string_view name) {
    std::string text = "\"";
    for (const char character : name) {
        text.append(character == '"' ? 2 : 1, character);
    }
    return text + "\"";
}

template <class Struct, class Member> Codec<Member> codec_of(const Part<Member Struct::*> & /*field*/) { return {}; }

template <class Fields> std::string fields_text(const Fields &fields, Model &model) {
    constexpr int most_levels = 100;
    if (++model.depth > most_levels) {
        throw Error(NEARBOX_CODE_SCHEMA,
                    std::string(fields.name) + " holds itself; make it an entity, and hold its id");
    }
    std::string text = "{ ";
    fields.for_each([&](const auto &field) {
        text += quoted_name(field.name) + ": " + codec_of(field).type(model) + " [" + field.attributes + "]; ";
    });
    --model.depth;
    return text + "}";
}

template <class T, class Fields>
void encode_fields(const T &object, const Fields &fields, Arena &arena, std::vector<nearbox_entry> &entries) {
    fields.for_each([&](const auto &field) {
        entries.push_back(entry(field.name, codec_of(field).encode(object.*field.subject, arena)));
    });
}

template <class T, class Field> void decode_field(T &object, const Field &field, const nearbox_value &value) {
    try {
        object.*field.subject = codec_of(field).decode(value);
    } catch (const Error &error) {
        throw Error(error.code(), std::string(field.name) + ": " + error.what());
    }
}

template <class T, class = void> inline constexpr bool is_entity = false;
template <class T>
inline constexpr bool is_entity<T, std::void_t<decltype(nearbox_entity(std::declval<T *>()))>> = true;

template <class T, class = void> inline constexpr bool is_struct = false;
template <class T>
inline constexpr bool is_struct<T, std::void_t<decltype(nearbox_struct(std::declval<T *>()))>> = true;

template <class T, class = void> inline constexpr bool is_enum = false;
template <class T> inline constexpr bool is_enum<T, std::void_t<decltype(nearbox_enum(std::declval<T *>()))>> = true;

template <class T> const auto &entity_of() {
    static_assert(is_entity<T>, "this is no entity: put NEARBOX_ENTITY after the struct, in the same namespace");
    static_assert(std::is_same_v<decltype(T::id), Id<T>>, "an entity T needs the member nearbox::Id<T> id");
    return nearbox_entity(static_cast<const T *>(nullptr));
}

/// Adds an entity to a model, with all that it refers to.
template <class T> void add_entity(Model &model) {
    const auto &entity = entity_of<T>();
    // The place is taken first, which ends a circle of references.
    if (model.entities.emplace(entity.name, "").second) {
        const std::string fields = fields_text(entity, model);
        model.entities[entity.name] = quoted_name(entity.name) + " [" + entity.attributes + "] " + fields;
    }
}

template <class... Entities> std::string model_text() {
    Model model;
    (add_entity<Entities>(model), ...);
    std::string text;
    for (const auto &entity : model.entities) {
        text += entity.second + "\n";
    }
    return text;
}

/// The C library gives an entity's fields in the order of its model.
template <class T> T decode_object(const nearbox_object &stored) {
    T object{};
    object.id = {stored.id};
    const nearbox_entry *next = stored.fields;
    entity_of<T>().for_each([&](const auto &field) { decode_field(object, field, (next++)->value); });
    return object;
}

} // namespace detail

template <class T> struct Codec<Id<T>> {
    static std::string type(Model &model) {
        detail::add_entity<T>(model);
        return "ref<" + detail::quoted_name(detail::entity_of<T>().name) + ">";
    }
    static nearbox_value encode(Id<T> id, Arena & /*arena*/) { return nearbox_uint(id.value); }
    static Id<T> decode(const nearbox_value &value) { return {Codec<std::uint64_t>::decode(value)}; }
};

template <class T> struct Codec<T, std::enable_if_t<detail::is_struct<T>>> {
    static const auto &fields() { return nearbox_struct(static_cast<const T *>(nullptr)); }

    static std::string type(Model &model) { return "struct " + detail::fields_text(fields(), model); }
    static nearbox_value encode(const T &object, Arena &arena) {
        std::vector<nearbox_entry> entries;
        detail::encode_fields(object, fields(), arena, entries);
        return detail::map(std::move(entries), arena);
    }
    static T decode(const nearbox_value &value) {
        T object{};
        for (const nearbox_entry &entry : detail::span_of<nearbox_entry>(value, NEARBOX_MAP)) {
            fields().for_each([&](const auto &field) {
                if (field.name == detail::name_of(entry)) {
                    detail::decode_field(object, field, entry.value);
                }
            });
        }
        return object;
    }
};

template <class T> struct Codec<T, std::enable_if_t<detail::is_enum<T>>> {
    static const auto &variants() { return nearbox_enum(static_cast<const T *>(nullptr)); }

    static std::string type(Model & /*model*/) {
        std::string text = "enum<";
        variants().for_each([&](const auto &variant) { text += detail::quoted_name(variant.name) + ","; });
        return text + ">";
    }
    static nearbox_value encode(T chosen, Arena & /*arena*/) {
        std::string_view name;
        variants().for_each([&](const auto &variant) { name = variant.subject == chosen ? variant.name : name; });
        if (name.empty()) {
            detail::refuse_value(std::string(variants().name) +
                                 " has a value that its NEARBOX_ENUM lacks; add it there");
        }
        return detail::text(name);
    }
    static T decode(const nearbox_value &value) {
        const std::string_view name = Codec<std::string_view>::decode(value);
        std::optional<T> chosen;
        variants().for_each([&](const auto &variant) { chosen = variant.name == name ? variant.subject : chosen; });
        if (!chosen) {
            detail::refuse_value("the stored variant " + std::string(name) + " is unknown; update this program");
        }
        return *chosen;
    }
};

template <class... Structs> struct Codec<std::variant<Structs...>> {
    using Union = std::variant<Structs...>;

    static std::string type(Model &model) {
        std::string text = "union { ";
        ((text += detail::quoted_name(Codec<Structs>::fields().name) + ": " + Codec<Structs>::type(model) + "; "), ...);
        return text + "}";
    }
    static nearbox_value encode(const Union &chosen, Arena &arena) {
        const auto entry_of = [&](const auto &held) {
            using Held = Codec<std::decay_t<decltype(held)>>;
            return detail::entry(Held::fields().name, Held::encode(held, arena));
        };
        return detail::map({std::visit(entry_of, chosen)}, arena);
    }
    static Union decode(const nearbox_value &value) {
        std::optional<Union> chosen;
        for (const nearbox_entry &entry : detail::span_of<nearbox_entry>(value, NEARBOX_MAP)) {
            (decode_if_named<Structs>(entry, chosen), ...);
        }
        if (!chosen) {
            detail::refuse_value("the stored variant is unknown; update this program");
        }
        return std::move(*chosen);
    }

private:
    template <class Struct> static void decode_if_named(const nearbox_entry &entry, std::optional<Union> &chosen) {
        if (entry.value.tag != NEARBOX_NULL && detail::name_of(entry) == Codec<Struct>::fields().name) {
            chosen = Codec<Struct>::decode(entry.value);
        }
    }
};

} // namespace nearbox
