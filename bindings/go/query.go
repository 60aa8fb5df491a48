package nearbox

// #include <nearbox.h>
import "C"

import "reflect"

// Query says which objects a call is about. Its methods return a changed copy.
type Query struct {
	filter   *string
	params   []any
	orderBy  []string
	offset   int
	limit    int
	hasLimit bool
}

// All is the query for every object, in the order of the ids.
func All() Query { return Query{} }

// Where is the query for the objects that match a filter such as "label = ? AND price < :most". params has the value for each
// ?, and a [Named] for each :name.
func Where(filter string, params ...any) Query { return Query{filter: &filter, params: params} }

// NamedParam is the value for :name in a filter.
type NamedParam struct {
	name  string
	value any
}

// Named gives the value for :name.
func Named(name string, value any) NamedParam { return NamedParam{name, value} }

// OrderBy sorts by these fields. "-price" puts the highest first.
func (q Query) OrderBy(fields ...string) Query {
	q.orderBy = fields
	return q
}

// Offset skips so many objects.
func (q Query) Offset(count int) Query {
	q.offset = count
	return q
}

// Limit gives at most so many objects.
func (q Query) Limit(count int) Query {
	q.limit, q.hasLimit = count, true
	return q
}

func (a *arena) query(q Query) (*C.nearbox_query, error) {
	if q.offset < 0 || q.limit < 0 {
		return nil, errorf(ErrArgument, "an offset or a limit must not be negative")
	}
	raw := &allocate[C.nearbox_query](a, 1)[0]
	raw.size = C.sizeof_nearbox_query
	raw.offset, raw.limit, raw.has_limit = C.size_t(q.offset), C.size_t(q.limit), C.bool(q.hasLimit)
	orderBy, err := a.names(q.orderBy...)
	if err != nil {
		return nil, err
	}
	raw.order_by, raw.order_by_count = first(orderBy), C.size_t(len(orderBy))
	if q.filter == nil {
		return raw, nil
	}
	filter, err := a.names(*q.filter)
	if err != nil {
		return nil, err
	}
	raw.filter = filter[0]

	positional := allocate[C.nearbox_value](a, len(q.params))
	named := allocate[C.nearbox_entry](a, len(q.params))
	raw.params, raw.named_params = first(positional), first(named)
	for _, param := range q.params {
		if p, ok := param.(NamedParam); ok {
			named[raw.named_param_count], err = a.entry(p.name, reflect.ValueOf(p.value), 0)
			raw.named_param_count++
		} else {
			positional[raw.param_count], err = a.encode(reflect.ValueOf(param), 0)
			raw.param_count++
		}
		if err != nil {
			return nil, err
		}
	}
	return raw, nil
}

// Match says which of a search's words a text must have.
type Match string

// The ways of matching.
const (
	AnyWord  Match = ""
	AllWords Match = "all"
	Phrase   Match = "phrase"
)

// Search finds the best K objects: the nearest to a vector, those that best match words, or both rankings fused.
type Search struct {
	K int
	// Vector is a []float32 or a []int32, or the ID of a stored object whose vector to take. That object is no hit.
	Vector any
	// Words is text as a user would type it. Without a vector, empty text finds nothing.
	Words string
	// Filter is what the hits must match.
	Filter Query
	Match  Match
	// Prefix lets the last word be unfinished.
	Prefix bool
	// VectorField and TextField choose among several indexes.
	VectorField, TextField string
	// Recall is the share of the true nearest to aim at, such as 0.99. Exact compares with every match.
	Recall float64
	Exact  bool
	// MaxDistance leaves out the hits beyond it.
	MaxDistance *float64
	// WordsWeight and VectorWeight say how much each ranking counts, and Candidates how many objects of each are fused.
	WordsWeight, VectorWeight float64
	Candidates                int
	// AfterScore and AfterID are those of the last hit of the page before.
	AfterScore float64
	AfterID    uint64
	// IDsOnly leaves all of each object but its ID zero.
	IDsOnly bool
}

func (a *arena) search(s *Search) (*C.nearbox_search_options, error) {
	if s.K < 0 || s.Candidates < 0 {
		return nil, errorf(ErrArgument, "K and Candidates must not be negative")
	}
	query, err := a.query(s.Filter)
	if err != nil {
		return nil, err
	}
	raw := &allocate[C.nearbox_search_options](a, 1)[0]
	*raw = C.nearbox_search_options{
		size:          C.sizeof_nearbox_search_options,
		k:             C.size_t(s.K),
		query:         query,
		prefix:        C.bool(s.Prefix),
		exact:         C.bool(s.Exact),
		ids_only:      C.bool(s.IDsOnly),
		recall:        C.double(s.Recall),
		words_weight:  C.double(s.WordsWeight),
		vector_weight: C.double(s.VectorWeight),
		candidates:    C.size_t(s.Candidates),
		after_score:   C.double(s.AfterScore),
		after_id:      C.uint64_t(s.AfterID),
	}
	if s.MaxDistance != nil {
		raw.has_max_distance, raw.max_distance = true, C.double(*s.MaxDistance)
	}
	if s.Words != "" || s.Vector == nil {
		raw.words = a.textValue(C.NEARBOX_TEXT, s.Words)
	}
	if vector := reflect.ValueOf(s.Vector); vector.CanUint() {
		raw.near_id = C.uint64_t(vector.Uint())
	} else if raw.vector, err = a.encode(vector, 0); err != nil {
		return nil, err
	}
	return raw, a.set(
		setting{&raw.vector_field, s.VectorField},
		setting{&raw.text_field, s.TextField},
		setting{&raw.matching, string(s.Match)},
	)
}
