package nearbox;

import java.lang.reflect.AnnotatedElement;
import java.lang.reflect.Constructor;
import java.lang.reflect.Field;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.RecordComponent;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Locale;

/**
 * What reflection says of a record.
 *
 * @param name its stored name, as an entity or as a variant
 * @param isVariant whether it is one of the records of a sealed interface
 */
record Shape(String name, boolean isVariant, List<Shape.Component> components, Constructor<?> constructor) {
    private static final ClassValue<Shape> KNOWN = new ClassValue<>() {
        @Override
        protected Shape computeValue(Class<?> type) {
            try {
                return inspect(type);
            } catch (ReflectiveOperationException cause) {
                throw new IllegalStateException(cause);
            }
        }
    };

    /**
     * One component. Annotations are read from its field, where both Java and Kotlin put them.
     *
     * @param name its stored name
     * @param position its place among the constructor's arguments
     */
    record Component(String name, int position, Field field) {
        Object valueIn(Object owner) {
            try {
                return field.get(owner);
            } catch (IllegalAccessException cause) {
                throw new IllegalStateException(cause);
            }
        }
    }

    static Shape of(Class<?> type) {
        if (!type.isRecord()) {
            throw new NearboxException(NearboxException.Code.SCHEMA, type.getName() + " must be a record");
        }
        return KNOWN.get(type);
    }

    private static Shape inspect(Class<?> type) throws ReflectiveOperationException {
        List<Component> components = new ArrayList<>();
        for (RecordComponent component : type.getRecordComponents()) {
            Field field = type.getDeclaredField(component.getName());
            field.setAccessible(true);
            components.add(new Component(nameOf(field, snakeCase(field.getName())), components.size(), field));
        }
        Class<?>[] types = components.stream().map(each -> each.field().getType()).toArray(Class<?>[]::new);
        Constructor<?> constructor = type.getDeclaredConstructor(types);
        constructor.setAccessible(true);
        boolean isVariant = Arrays.stream(type.getInterfaces()).anyMatch(Class::isSealed);
        return new Shape(nameOf(type, type.getSimpleName()), isVariant, components, constructor);
    }

    /** Turns dueDate into due_date, and imageURL into image_url. */
    private static String snakeCase(String name) {
        return name.replaceAll("(?<=[\\p{Ll}\\d])(?=\\p{Lu})|(?<=\\p{Lu})(?=\\p{Lu}\\p{Ll})(?!.s$)", "_")
            .toLowerCase(Locale.ROOT);
    }

    private static String nameOf(AnnotatedElement element, String otherwise) {
        Stored stored = element.getAnnotation(Stored.class);
        return stored == null || stored.name().isEmpty() ? otherwise : stored.name();
    }

    static String nameOf(Enum<?> constant) {
        try {
            return nameOf(constant.getDeclaringClass().getField(constant.name()), constant.name());
        } catch (NoSuchFieldException cause) {
            throw new IllegalStateException(cause);
        }
    }

    Object construct(Object[] arguments) {
        try {
            return constructor.newInstance(arguments);
        } catch (InvocationTargetException thrown) {
            NearboxException failure = new NearboxException(NearboxException.Code.INVALID_VALUE,
                "the constructor of " + name + " has refused stored values: " + thrown.getCause());
            failure.initCause(thrown.getCause());
            throw failure;
        } catch (ReflectiveOperationException cause) {
            throw new IllegalStateException(cause);
        }
    }
}
