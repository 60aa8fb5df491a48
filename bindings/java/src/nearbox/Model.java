package nearbox;

import java.lang.reflect.AnnotatedElement;
import java.lang.reflect.Field;
import java.lang.reflect.ParameterizedType;
import java.lang.reflect.Type;
import java.lang.reflect.WildcardType;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.Function;
import java.util.stream.Collectors;

/** Turns records into the text that declares them to the C library, and into their readers. */
final class Model {
    /**
     * A record's component with its stored type.
     *
     * @param text its declaration
     */
    record Member(Shape.Component component, StoredType type, String text) {
        Object read(Value value) {
            try {
                return type.read(value);
            } catch (NearboxException failure) {
                throw failure.within(component.name());
            }
        }
    }

    private final Map<String, String> entities = new LinkedHashMap<>();
    /** The embedded records that are being described, one inside the other. */
    private final Set<Class<?>> enclosing = new HashSet<>();

    String text() {
        return String.join("\n", entities.values());
    }

    static Shape.Component idOf(Class<?> entity) {
        for (Shape.Component component : Shape.of(entity).components()) {
            Field field = component.field();
            if (field.getName().equals("id") && field.getType() == Id.class) {
                return component;
            }
        }
        throw refusal(entity.getName() + " needs the component Id<" + entity.getSimpleName() + "> id");
    }

    /** Declares an entity with all that it refers to, and returns its members but for the id. */
    List<Member> add(Class<?> entity) {
        Shape shape = Shape.of(entity);
        // The place is taken first, which ends a circle of references.
        entities.put(shape.name(), "");
        List<Shape.Component> components = new ArrayList<>(shape.components());
        components.remove(idOf(entity));
        List<Member> members = components.stream().map(this::member).toList();
        entities.put(shape.name(), quoted(shape.name()) + attributesOf(entity) + textOf(members));
        return members;
    }

    private static NearboxException refusal(String problem) {
        return new NearboxException(NearboxException.Code.SCHEMA, problem);
    }

    private static String quoted(String name) {
        return '"' + name.replace("\"", "\"\"") + '"';
    }

    private static String textOf(List<Member> members) {
        return members.stream().map(Member::text).collect(Collectors.joining("; ", " { ", " }"));
    }

    private static String attributesOf(AnnotatedElement element) {
        List<String> attributes = new ArrayList<>();
        for (var annotation : element.getAnnotations()) {
            if (annotation instanceof Index) {
                attributes.add("index");
            } else if (annotation instanceof Unique) {
                attributes.add("unique");
            } else if (annotation instanceof VectorIndex vector) {
                attributes.add("vector(dims = " + vector.dims() + ", metric = " + quoted(vector.metric()) + ")");
            } else if (annotation instanceof FullText words) {
                String language = words.stemming();
                attributes.add(language.isEmpty() ? "full_text" : "full_text(stemming = " + quoted(language) + ")");
            } else if (annotation instanceof Entity entity) {
                attributes.addAll(entity.sync() ? List.of("sync") : List.of());
                attributes.addAll(List.of(entity.attributes()));
            } else if (annotation instanceof Stored stored) {
                String former = stored.renamedFrom();
                attributes.addAll(former.isEmpty() ? List.of() : List.of("renamed_from = " + quoted(former)));
                attributes.addAll(List.of(stored.attributes()));
            }
        }
        return " " + attributes;
    }

    private Member member(Shape.Component component) {
        Field field = component.field();
        StoredType type;
        try {
            type = typeOf(field.getGenericType());
        } catch (NearboxException failure) {
            throw failure.within(field.getName());
        }
        Stored stored = field.getAnnotation(Stored.class);
        if (stored != null && !stored.type().isEmpty()) {
            type = new StoredType(stored.type(), type.reader());
        }
        if (stored != null && stored.nullable()) {
            if (field.getType().isPrimitive()) {
                throw refusal(field.getName() + " cannot be null; give it a boxed type, such as Integer");
            }
            type = type.nullable();
        }
        return new Member(component, type, quoted(component.name()) + ": " + type.text() + attributesOf(field));
    }

    private StoredType typeOf(Type type) {
        if (type instanceof WildcardType wildcard) {
            return typeOf(wildcard.getUpperBounds()[0]);
        } else if (type instanceof ParameterizedType generic) {
            return genericType(generic);
        } else if (StoredType.SINGLE.containsKey(type)) {
            return StoredType.SINGLE.get(type);
        } else if (type instanceof Class<?> plain && plain.isEnum()) {
            return enumType(plain);
        } else if (type instanceof Class<?> plain && plain.isInterface() && plain.isSealed()) {
            return unionType(plain);
        } else if (type instanceof Class<?> plain && plain.isRecord() && plain != Id.class) {
            if (Shape.of(plain).isVariant()) {
                throw refusal(plain.getSimpleName() + " is a variant; give the component its sealed interface as type");
            }
            return structType(plain);
        }
        throw unstorable(type);
    }

    private static NearboxException unstorable(Type type) {
        return refusal("a " + type.getTypeName() + " cannot be stored; use a record, a List, a Set, a Map from String, "
            + "an Optional, an Id, or a type for single values");
    }

    private StoredType genericType(ParameterizedType type) {
        Type outer = type.getRawType();
        Type[] arguments = type.getActualTypeArguments();
        if (outer == Id.class && arguments[0] instanceof Class<?> target) {
            String name = Shape.of(target).name();
            if (!entities.containsKey(name)) {
                Model ofTarget = new Model();
                ofTarget.entities.putAll(entities);
                ofTarget.add(target);
                ofTarget.entities.forEach(entities::putIfAbsent);
            }
            return new StoredType("ref<" + quoted(name) + ">", Model::readId);
        }
        StoredType inner = typeOf(arguments[arguments.length - 1]);
        if (outer == Optional.class) {
            StoredType nullable = inner.nullable();
            return new StoredType(nullable.text(), value -> Optional.ofNullable(nullable.read(value)));
        } else if (outer == List.class) {
            return new StoredType("list<" + inner.text() + ">", value -> inner.readElements(value, new ArrayList<>()));
        } else if (outer == Set.class) {
            return new StoredType("set<" + inner.text() + ">", value -> inner.readElements(value, new LinkedHashSet<>()));
        } else if (outer == Map.class && arguments[0] == String.class) {
            return new StoredType("map<" + inner.text() + ">", inner::readEntries);
        }
        throw unstorable(type);
    }

    private static Id<?> readId(Value value) {
        return new Id<>(value.tag() == Value.UINT ? value.integer() : value.expect(Value.INT).integer());
    }

    private static <T> T variant(Map<String, T> variants, String name) {
        if (!variants.containsKey(name)) {
            throw new NearboxException(NearboxException.Code.INVALID_VALUE,
                "the stored variant " + name + " is unknown; update this program");
        }
        return variants.get(name);
    }

    private static StoredType enumType(Class<?> type) {
        Map<String, Object> constants = new LinkedHashMap<>();
        for (Object constant : type.getEnumConstants()) {
            constants.put(Shape.nameOf((Enum<?>) constant), constant);
        }
        String text = constants.keySet().stream().map(Model::quoted).collect(Collectors.joining(", ", "enum<", ">"));
        return new StoredType(text, value -> variant(constants, value.expect(Value.TEXT).text()));
    }

    private StoredType unionType(Class<?> type) {
        Map<String, StoredType> variants = new LinkedHashMap<>();
        for (Class<?> permitted : type.getPermittedSubclasses()) {
            variants.put(Shape.of(permitted).name(), structType(permitted));
        }
        Function<String, String> declare = name -> quoted(name) + ": " + variants.get(name).text();
        String text = variants.keySet().stream().map(declare).collect(Collectors.joining("; ", "union { ", " }"));
        return new StoredType(text, value -> {
            Map<String, Value> entries = value.entries();
            entries.values().removeIf(each -> each.tag() == Value.NULL);
            String name = entries.keySet().stream().findFirst().orElse("of a newer program");
            return variant(variants, name).read(entries.get(name));
        });
    }

    private StoredType structType(Class<?> type) {
        if (!enclosing.add(type)) {
            throw refusal(type.getSimpleName() + " holds itself; make it an entity, and hold its Id");
        }
        Shape shape = Shape.of(type);
        List<Member> members = shape.components().stream().map(this::member).toList();
        enclosing.remove(type);
        return new StoredType("struct" + textOf(members), value -> {
            Map<String, Value> entries = value.entries();
            Function<Member, Object> read = each -> each.read(entries.getOrDefault(each.component().name(), Value.NONE));
            return shape.construct(members.stream().map(read).toArray());
        });
    }
}
