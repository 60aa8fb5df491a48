package nearbox

// #include <nearbox.h>
import "C"

import (
	"reflect"
	"runtime"
	"unsafe"
)

// Scope is a place to read and write: a [Store], a [Snapshot] or a [Tx].
type Scope interface {
	collection(name, model *C.char, out **C.nearbox_collection) error
}

// Collection has the objects of the entity T in one scope. It needs no closing, and fails once its scope has ended.
type Collection[T any] struct {
	handle *handle[*C.nearbox_collection]
	entity *entityLayout
	// scope keeps a snapshot that the program has let go of from being collected, which would end it.
	scope Scope
}

// Hit is one result of a search.
type Hit[T any] struct {
	Object T
	// Score is the distance, or the score if the search has words.
	Score float64
}

// CollectionOf returns the collection of T, and first brings the stored schema up to T if need be.
func CollectionOf[T any](scope Scope) (*Collection[T], error) {
	entity, err := entityLayoutOf(typeOf[T]())
	if err != nil {
		return nil, err
	}
	opened, err := openCollection(scope, entity.name, EntityOf[T]())
	if err != nil {
		return nil, err
	}
	return &Collection[T]{opened, entity, scope}, nil
}

func openCollection(scope Scope, name string, entity Entity) (*handle[*C.nearbox_collection], error) {
	model, err := modelText(entity)
	if err != nil {
		return nil, err
	}
	var a arena
	defer a.free()
	texts, err := a.names(name, model)
	if err != nil {
		return nil, err
	}
	var opened *C.nearbox_collection
	if err := scope.collection(texts[0], texts[1], &opened); err != nil {
		return nil, err
	}
	return newHandle("collection", opened, func(c *C.nearbox_collection) { C.nearbox_collection_free(c) }), nil
}

func (c *Collection[T]) use(work func(*C.nearbox_collection, *arena) error) error {
	defer runtime.KeepAlive(c.scope)
	return c.handle.use(work)
}

func (c *Collection[T]) encode(a *arena, objects []T) (*C.nearbox_object, error) {
	encoded := allocate[C.nearbox_object](a, len(objects))
	for at := range objects {
		object := reflect.ValueOf(&objects[at]).Elem()
		fields, err := a.encodeFields(object, c.entity.fields, 0)
		if err != nil {
			return nil, err
		}
		id := C.uint64_t(object.Field(c.entity.idIndex).Uint())
		encoded[at] = C.nearbox_object{id: id, fields: first(fields), field_count: C.size_t(len(fields))}
	}
	return first(encoded), nil
}

// A single is one object on its way to the C library, with room for its id.
type single struct {
	collection *C.nearbox_collection
	object     *C.nearbox_object
	id         *C.uint64_t
}

func (s single) put(*arena) error    { return check(C.nearbox_put(s.collection, s.object, 1, s.id)) }
func (s single) insert(*arena) error { return check(C.nearbox_insert(s.collection, s.object, 1, s.id)) }
func (s single) update(*arena) error { return check(C.nearbox_update(s.collection, s.object, 1, s.id)) }

func (c *Collection[T]) storeOne(object T, send func(single, *arena) error) (ID[T], error) {
	var id C.uint64_t
	err := c.use(func(collection *C.nearbox_collection, a *arena) error {
		encoded, err := c.encode(a, []T{object})
		if err != nil {
			return err
		}
		return send(single{collection, encoded, &id}, a)
	})
	return ID[T](id), err
}

func rawIDs[T any](ids []ID[T]) *C.uint64_t { return (*C.uint64_t)(unsafe.Pointer(first(ids))) }

// Put adds the object, or replaces the one that has its ID.
func (c *Collection[T]) Put(object T) (ID[T], error) { return c.storeOne(object, single.put) }

// PutMany stores all the objects or none. In a transaction, those before a failure may stay in it.
func (c *Collection[T]) PutMany(objects []T) ([]ID[T], error) {
	ids := make([]ID[T], len(objects))
	var step arena
	defer step.free()
	var failure error
	data := newUserData(func(first, count int) (encoded *C.nearbox_object) {
		step.free()
		encoded, failure = c.encode(&step, objects[first:first+count])
		return encoded
	})
	defer data.free()
	err := c.use(func(collection *C.nearbox_collection, _ *arena) error {
		return check(C.nearbox_put_batch(collection, batchCallback, data.cell, C.size_t(len(ids)), rawIDs(ids)))
	})
	if failure != nil {
		return nil, failure
	} else if err != nil {
		return nil, err
	}
	return ids, nil
}

// Insert is like Put, but fails if the ID is taken.
func (c *Collection[T]) Insert(object T) (ID[T], error) { return c.storeOne(object, single.insert) }

// Update is like Put, but fails unless an object has the ID.
func (c *Collection[T]) Update(object T) error {
	_, err := c.storeOne(object, single.update)
	return err
}

// PutBy replaces the object that has the same values in the fields of a unique index, or else adds this one.
func (c *Collection[T]) PutBy(object T, key ...string) (ID[T], error) {
	return c.storeOne(object, func(s single, a *arena) error {
		names, err := a.names(key...)
		if err != nil {
			return err
		}
		return check(C.nearbox_put_by(s.collection, first(names), C.size_t(len(names)), s.object, 1, s.id))
	})
}

// Remove removes objects, all or none, and returns how many there were.
func (c *Collection[T]) Remove(ids ...ID[T]) (int, error) {
	var count C.uint64_t
	err := c.use(func(collection *C.nearbox_collection, _ *arena) error {
		return check(C.nearbox_remove(collection, rawIDs(ids), C.size_t(len(ids)), &count))
	})
	return int(count), err
}

// RemoveWhere removes the objects of a query, and returns how many there were.
func (c *Collection[T]) RemoveWhere(q Query) (int, error) {
	var count C.uint64_t
	err := c.ask(q, func(collection *C.nearbox_collection, query *C.nearbox_query) *C.nearbox_error {
		return C.nearbox_remove_where(collection, query, &count)
	})
	return int(count), err
}

func (c *Collection[T]) ask(q Query, call func(*C.nearbox_collection, *C.nearbox_query) *C.nearbox_error) error {
	return c.use(func(collection *C.nearbox_collection, a *arena) error {
		query, err := a.query(q)
		if err != nil {
			return err
		}
		return check(call(collection, query))
	})
}

// take copies the objects out of results, and frees those.
func (c *Collection[T]) take(results *C.nearbox_results) ([]T, error) {
	defer C.nearbox_results_free(results)
	stored := objectsOf(results)
	objects := make([]T, len(stored))
	for at := range stored {
		if err := c.entity.decodeObject(&stored[at], reflect.ValueOf(&objects[at]).Elem()); err != nil {
			return nil, err
		}
	}
	return objects, nil
}

// Get returns the object that has the id, or else ErrNotFound.
func (c *Collection[T]) Get(id ID[T]) (T, error) {
	var object T
	err := c.use(func(collection *C.nearbox_collection, _ *arena) error {
		var results *C.nearbox_results
		if err := check(C.nearbox_get(collection, rawIDs([]ID[T]{id}), 1, &results)); err != nil {
			return err
		}
		defer C.nearbox_results_free(results)
		stored := &objectsOf(results)[0]
		if stored.id == 0 {
			return errorf(ErrNotFound, "%s has no object %d", c.entity.name, id)
		}
		return c.entity.decodeObject(stored, reflect.ValueOf(&object).Elem())
	})
	return object, err
}

// Find returns the objects of a query.
func (c *Collection[T]) Find(q Query) ([]T, error) {
	var results *C.nearbox_results
	err := c.ask(q, func(collection *C.nearbox_collection, query *C.nearbox_query) *C.nearbox_error {
		return C.nearbox_find(collection, query, &results)
	})
	if err != nil {
		return nil, err
	}
	return c.take(results)
}

// Count returns how many objects a query has.
func (c *Collection[T]) Count(q Query) (int, error) {
	var count C.uint64_t
	err := c.ask(q, func(collection *C.nearbox_collection, query *C.nearbox_query) *C.nearbox_error {
		return C.nearbox_count(collection, query, &count)
	})
	return int(count), err
}

// Explain says how a query would run, for people to read.
func (c *Collection[T]) Explain(q Query) (string, error) {
	var plan *C.char
	err := c.ask(q, func(collection *C.nearbox_collection, query *C.nearbox_query) *C.nearbox_error {
		return C.nearbox_explain(collection, query, &plan)
	})
	defer C.nearbox_string_free(plan)
	return C.GoString(plan), err
}

// Search returns the hits, the best first.
func (c *Collection[T]) Search(s Search) ([]Hit[T], error) {
	var results *C.nearbox_results
	err := c.use(func(collection *C.nearbox_collection, a *arena) error {
		options, err := a.search(&s)
		if err != nil {
			return err
		}
		return check(C.nearbox_search(collection, options, &results))
	})
	if err != nil {
		return nil, err
	}
	defer C.nearbox_results_free(results)
	stored := objectsOf(results)
	hits := make([]Hit[T], len(stored))
	for at, score := range unsafe.Slice(C.nearbox_results_scores(results), len(stored)) {
		hits[at].Score = float64(score)
		if err := c.entity.decodeObject(&stored[at], reflect.ValueOf(&hits[at].Object).Elem()); err != nil {
			return nil, err
		}
	}
	return hits, nil
}
