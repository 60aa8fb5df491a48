package nearbox;

import java.lang.annotation.ElementType;
import java.lang.annotation.Retention;
import java.lang.annotation.RetentionPolicy;
import java.lang.annotation.Target;

/** Indexes a {@code float[]} or an {@code int[]} for searches by distance. */
@Retention(RetentionPolicy.RUNTIME)
@Target(ElementType.FIELD)
public @interface VectorIndex {
    /** The length of each vector. */
    int dims();

    /** "cosine", "l2" or "dot". */
    String metric() default "cosine";
}
