package nearbox;

/**
 * One result of a search.
 *
 * @param <T> an entity, or its id
 * @param object what was found
 * @param score its distance, or its score if the search has words
 */
public record Hit<T>(T object, double score) {
}
