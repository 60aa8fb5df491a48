package nearbox;

/** Builds a search: for the objects nearest to a vector, for those that best match words, or for both. Its methods change it. */
public final class Search {
    private final long k;
    private Query filter;
    private Object vector;
    private long nearId;
    private String words;
    private String vectorField;
    private String textField;
    private String matching;
    private boolean prefix;
    private boolean exact;
    private Double maxDistance;
    private double recall;
    private double wordsWeight;
    private double vectorWeight;
    private long candidates;
    private double afterScore;
    private long afterId;

    private Search(long k) {
        this.k = k;
    }

    /** Starts a search for the best {@code k} objects. */
    public static Search top(int k) {
        return new Search(Query.notNegative(k));
    }

    /** Looks near this vector. */
    public Search near(float[] floats) {
        vector = floats;
        return this;
    }

    /** Looks near this vector, in an index of integers. */
    public Search near(int[] ints) {
        vector = ints;
        return this;
    }

    /** Looks near the vector of a stored object, which is then no hit. */
    public Search near(Id<?> id) {
        nearId = id.value();
        return this;
    }

    /** Looks for any of the words, as a user would type them. */
    public Search words(String text) {
        words = text;
        return this;
    }

    /** Needs all of the words. */
    public Search allWords() {
        matching = "all";
        return this;
    }

    /** Needs all of the words in a row. */
    public Search phrase() {
        matching = "phrase";
        return this;
    }

    /** Lets the last word be unfinished. */
    public Search prefix() {
        prefix = true;
        return this;
    }

    /** Keeps to the objects that match a filter, with the value for each {@code ?}. */
    public Search where(String text, Object... params) {
        return where(Query.where(text, params));
    }

    /** Keeps to the objects of a query, which must have no order, offset or limit. */
    public Search where(Query query) {
        filter = query;
        return this;
    }

    /** Chooses among several vector indexes. */
    public Search vectorField(String name) {
        vectorField = name;
        return this;
    }

    /** Chooses among several full-text indexes. */
    public Search textField(String name) {
        textField = name;
        return this;
    }

    /** Aims at this share of the true nearest, such as 0.99. */
    public Search recall(double share) {
        recall = share;
        return this;
    }

    /** Compares the vector with every match. */
    public Search exact() {
        exact = true;
        return this;
    }

    /** Leaves out the hits beyond this distance. */
    public Search maxDistance(double distance) {
        maxDistance = distance;
        return this;
    }

    /** Says how much each ranking of a hybrid search counts. */
    public Search weights(double ofWords, double ofVector) {
        wordsWeight = ofWords;
        vectorWeight = ofVector;
        return this;
    }

    /** Says how many objects of each ranking a hybrid search fuses. */
    public Search candidates(int count) {
        candidates = Query.notNegative(count);
        return this;
    }

    /** Gives the page after the hit with this score and id. */
    public Search after(double score, Id<?> id) {
        afterScore = score;
        afterId = id.value();
        return this;
    }

    /** Returns the address of a nearbox_search_options. */
    long encode(Arena arena, boolean idsOnly) {
        Encoder encoder = new Encoder(arena);
        return arena.options()
            .word(k)
            .word(filter == null ? 0 : filter.encode(arena))
            .value(encoder.encode(vector)).word(nearId)
            .value(encoder.encode(words))
            .word(arena.name(vectorField)).word(arena.name(textField)).word(arena.name(matching))
            .flag(prefix).flag(exact).flag(idsOnly)
            .flag(maxDistance != null).real(maxDistance == null ? 0 : maxDistance)
            .real(recall).real(wordsWeight).real(vectorWeight).word(candidates)
            .real(afterScore).word(afterId)
            .finish();
    }
}
