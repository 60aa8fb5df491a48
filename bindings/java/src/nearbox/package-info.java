/**
 * An embedded object database with built-in vector search. A record with a component {@code Id<R> id} is an entity. Start at
 * {@link nearbox.Store}. Everything here is safe for use by several threads, except builders.
 */
package nearbox;
