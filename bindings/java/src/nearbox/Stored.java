package nearbox;

import java.lang.annotation.ElementType;
import java.lang.annotation.Retention;
import java.lang.annotation.RetentionPolicy;
import java.lang.annotation.Target;

/** How a component is stored, or under which name an entity, a variant or a constant of an enum is. */
@Retention(RetentionPolicy.RUNTIME)
@Target({ElementType.FIELD, ElementType.TYPE})
public @interface Stored {
    /** The stored name. That of a component is otherwise its own in snake case. */
    String name() default "";

    /** Its name in an earlier release, whose data it takes over. */
    String renamedFrom() default "";

    /** Whether the component may be null. */
    boolean nullable() default false;

    /** A stored type that Java has no word for, such as "uint32". */
    String type() default "";

    /** Further attributes as a model spells them, such as "default = 5", "owns" or "on_remove = cascade". */
    String[] attributes() default {};
}
