package nearbox

// #include <nearbox.h>
import "C"

// Tx is a write transaction. It ends when the function that it was given to returns.
type Tx struct {
	handle *handle[*C.nearbox_transaction]
}

func (tx *Tx) collection(name, model *C.char, out **C.nearbox_collection) error {
	return tx.handle.use(func(raw *C.nearbox_transaction, _ *arena) error {
		return check(C.nearbox_transaction_collection(raw, name, model, out))
	})
}

func (tx *Tx) alter(names []string, change func(*C.nearbox_transaction, []*C.char) *C.nearbox_error) error {
	return tx.handle.use(func(raw *C.nearbox_transaction, a *arena) error {
		copied, err := a.names(names...)
		if err != nil {
			return err
		}
		return check(change(raw, copied))
	})
}

// DropField deletes a field and its values for good.
func (tx *Tx) DropField(collection, field string) error {
	return tx.alter([]string{collection, field}, func(raw *C.nearbox_transaction, names []*C.char) *C.nearbox_error {
		return C.nearbox_drop_field(raw, names[0], names[1])
	})
}

// DropCollection deletes a collection and its objects for good.
func (tx *Tx) DropCollection(collection string) error {
	return tx.alter([]string{collection}, func(raw *C.nearbox_transaction, names []*C.char) *C.nearbox_error {
		return C.nearbox_drop_collection(raw, names[0])
	})
}

// DropIndex drops the ordered index over these fields, and with it its constraint.
func (tx *Tx) DropIndex(collection string, fields ...string) error {
	names := append([]string{collection}, fields...)
	return tx.alter(names, func(raw *C.nearbox_transaction, names []*C.char) *C.nearbox_error {
		return C.nearbox_drop_index(raw, names[0], first(names[1:]), C.size_t(len(fields)))
	})
}

// A call is the program's work in a transaction. It carries the work's error or panic past the C library.
type call struct {
	work     func(*Tx) error
	err      error
	panicked any
}

// run returns whether the work has succeeded.
func (c *call) run(lent *C.nearbox_transaction) (succeeded bool) {
	tx := &Tx{&handle[*C.nearbox_transaction]{pointer: lent, free: func(*C.nearbox_transaction) {}, what: "transaction"}}
	defer tx.handle.end()
	defer func() { c.panicked = recover() }()
	c.err = c.work(tx)
	return c.err == nil
}

// outcomeOf returns what a C function has come to that was given these calls.
func outcomeOf(outcome *C.nearbox_error, calls ...*call) error {
	err := check(outcome)
	for _, c := range calls {
		if c.panicked != nil {
			panic(c.panicked)
		}
		if c.err != nil {
			return c.err
		}
	}
	return err
}
