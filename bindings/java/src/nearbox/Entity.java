package nearbox;

import java.lang.annotation.ElementType;
import java.lang.annotation.Retention;
import java.lang.annotation.RetentionPolicy;
import java.lang.annotation.Target;

/** The settings of an entity that has any. */
@Retention(RetentionPolicy.RUNTIME)
@Target(ElementType.TYPE)
public @interface Entity {
    /** Whether its objects are synced with other devices. */
    boolean sync() default false;

    /** Further attributes as a model spells them, such as "index(done, due)" or "sync(identity = name)". */
    String[] attributes() default {};
}
