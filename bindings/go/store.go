package nearbox

// #include <nearbox.h>
import "C"

import "reflect"

// Secret is the password or key of an encrypted store. Its zero value stands for none.
type Secret struct{ value any }

// Password makes a secret from text of any length.
func Password(password string) Secret { return Secret{password} }

// Key makes a secret from random bytes.
func Key(key [32]byte) Secret { return Secret{key[:]} }

// String keeps a secret out of logs.
func (Secret) String() string { return "(secret)" }

// GoString does the same for %#v.
func (s Secret) GoString() string { return s.String() }

func (a *arena) secret(s Secret) *C.nearbox_value {
	raw := &allocate[C.nearbox_value](a, 1)[0]
	// Text, bytes and nil can always be encoded.
	*raw, _ = a.encode(reflect.ValueOf(s.value), 0)
	return raw
}

// Options says how to open a store.
type Options struct {
	// Entities are what the stored schema is brought up to, before any migration runs.
	Entities []Entity
	// Migrations change stored data in an upgrade, by their versions from 1. Each runs once, and a new store skips them.
	Migrations map[uint32]func(*Tx) error
	Secret     Secret
	// ReadOnly writes nothing, and opens beside a writer.
	ReadOnly bool
	// MustExist fails where there is no store.
	MustExist bool
	// Relaxed lets commits return before they are on disk.
	Relaxed bool
	// DecryptionBudget is the memory for an encrypted store's decrypted bytes, or 0 for the usual.
	DecryptionBudget uint
}

// Store is an open store.
type Store struct {
	handle *handle[*C.nearbox_store]
}

// Open opens or creates the store in a folder.
func Open(path string, options Options) (*Store, error) {
	if path == "" {
		return nil, errorf(ErrArgument, "a store needs a folder; InMemory makes one without")
	}
	return open(path, options)
}

// InMemory makes a new store that is never written to disk.
func InMemory() (*Store, error) { return open("", Options{}) }

func open(path string, options Options) (*Store, error) {
	model, err := modelText(options.Entities...)
	if err != nil {
		return nil, err
	}
	var a arena
	defer a.free()
	migrations := allocate[C.nearbox_migration](&a, len(options.Migrations))
	var calls []*call
	for version, work := range options.Migrations {
		c := &call{work: work}
		data := newUserData(c)
		defer data.free()
		migrations[len(calls)] = C.nearbox_migration{version: C.uint32_t(version), callback: workCallback, user_data: data.cell}
		calls = append(calls, c)
	}
	settings := C.nearbox_open_options{
		size:              C.sizeof_nearbox_open_options,
		migrations:        first(migrations),
		migration_count:   C.size_t(len(migrations)),
		secret:            *a.secret(options.Secret),
		read_only:         C.bool(options.ReadOnly),
		must_exist:        C.bool(options.MustExist),
		relaxed:           C.bool(options.Relaxed),
		decryption_budget: C.size_t(options.DecryptionBudget),
	}
	if err := a.set(setting{&settings.path, path}, setting{&settings.model, model}); err != nil {
		return nil, err
	}
	var opened *C.nearbox_store
	if err := outcomeOf(C.nearbox_open(&settings, &opened), calls...); err != nil {
		return nil, err
	}
	return &Store{newHandle("store", opened, func(s *C.nearbox_store) { C.nearbox_store_free(s) })}, nil
}

// Restore replaces the store at path, which must not be open, with a backup that has this secret.
func Restore(backup, path string, secret Secret) error {
	var a arena
	defer a.free()
	paths, err := a.names(backup, path)
	if err != nil {
		return err
	}
	return check(C.nearbox_restore(paths[0], paths[1], a.secret(secret)))
}

// IsEncrypted reports whether the store at path needs a secret.
func IsEncrypted(path string) (bool, error) {
	var a arena
	defer a.free()
	paths, err := a.names(path)
	if err != nil {
		return false, err
	}
	var isEncrypted C.bool
	err = check(C.nearbox_is_encrypted(paths[0], &isEncrypted))
	return bool(isEncrypted), err
}

func (s *Store) do(work func(*C.nearbox_store, *arena) *C.nearbox_error) error {
	return s.handle.use(func(raw *C.nearbox_store, a *arena) error { return check(work(raw, a)) })
}

func (s *Store) collection(name, model *C.char, out **C.nearbox_collection) error {
	return s.do(func(raw *C.nearbox_store, _ *arena) *C.nearbox_error {
		return C.nearbox_store_collection(raw, name, model, out)
	})
}

// Write runs work in a transaction, and commits unless that fails or panics. The work must not call runtime.Goexit, as
// testing.T.Fatal does: the transaction would never end.
func (s *Store) Write(work func(*Tx) error) error {
	c := &call{work: work}
	data := newUserData(c)
	defer data.free()
	return s.handle.use(func(raw *C.nearbox_store, _ *arena) error {
		return outcomeOf(C.nearbox_write(raw, workCallback, data.cell), c)
	})
}

// Snapshot is the whole store at one moment. It keeps files from being deleted until it is closed.
type Snapshot struct {
	handle *handle[*C.nearbox_snapshot]
}

// Read takes a snapshot.
func (s *Store) Read() (*Snapshot, error) {
	var taken *C.nearbox_snapshot
	if err := s.do(func(raw *C.nearbox_store, _ *arena) *C.nearbox_error { return C.nearbox_read(raw, &taken) }); err != nil {
		return nil, err
	}
	return &Snapshot{newHandle("snapshot", taken, func(s *C.nearbox_snapshot) { C.nearbox_snapshot_free(s) })}, nil
}

func (s *Snapshot) collection(name, model *C.char, out **C.nearbox_collection) error {
	return s.handle.use(func(raw *C.nearbox_snapshot, _ *arena) error {
		return check(C.nearbox_snapshot_collection(raw, name, model, out))
	})
}

// Close ends the snapshot and its collections.
func (s *Snapshot) Close() { s.handle.end() }

// Describe returns the collections, fields, indexes and sizes, in JSON.
func (s *Store) Describe() (string, error) {
	var text *C.char
	err := s.do(func(raw *C.nearbox_store, _ *arena) *C.nearbox_error { return C.nearbox_describe(raw, &text) })
	defer C.nearbox_string_free(text)
	return C.GoString(text), err
}

// Refresh lets a read-only store see what has been committed since, and reports whether there was anything.
func (s *Store) Refresh() (bool, error) {
	var hasChanged C.bool
	err := s.do(func(raw *C.nearbox_store, _ *arena) *C.nearbox_error { return C.nearbox_refresh(raw, &hasChanged) })
	return bool(hasChanged), err
}

// Flush waits until the commits of a relaxed store are on disk.
func (s *Store) Flush() error {
	return s.do(func(raw *C.nearbox_store, _ *arena) *C.nearbox_error { return C.nearbox_flush(raw) })
}

// Compact gives back the space of replaced and removed objects now. The store also does that by itself.
func (s *Store) Compact() error {
	return s.do(func(raw *C.nearbox_store, _ *arena) *C.nearbox_error { return C.nearbox_compact(raw) })
}

// Verify reads every object and index, and fails if one is damaged.
func (s *Store) Verify() error {
	return s.do(func(raw *C.nearbox_store, _ *arena) *C.nearbox_error { return C.nearbox_verify(raw) })
}

// Backup copies the store into a new folder, while it stays in use.
func (s *Store) Backup(path string) error {
	return s.handle.use(func(raw *C.nearbox_store, a *arena) error {
		paths, err := a.names(path)
		if err != nil {
			return err
		}
		return check(C.nearbox_backup(raw, paths[0]))
	})
}

// Encrypt encrypts a plain store.
func (s *Store) Encrypt(secret Secret) error {
	return s.do(func(raw *C.nearbox_store, a *arena) *C.nearbox_error { return C.nearbox_encrypt(raw, a.secret(secret)) })
}

// Decrypt makes an encrypted store plain.
func (s *Store) Decrypt() error {
	return s.do(func(raw *C.nearbox_store, _ *arena) *C.nearbox_error { return C.nearbox_decrypt(raw) })
}

// ChangeSecret gives an encrypted store another password or key, without writing its data again.
func (s *Store) ChangeSecret(secret Secret) error {
	return s.do(func(raw *C.nearbox_store, a *arena) *C.nearbox_error {
		return C.nearbox_change_secret(raw, a.secret(secret))
	})
}

// ChangeDataKey encrypts all data again under a new random key.
func (s *Store) ChangeDataKey() error {
	return s.do(func(raw *C.nearbox_store, _ *arena) *C.nearbox_error { return C.nearbox_change_data_key(raw) })
}

// Close makes everything durable, releases the folder, and ends any link and watch. Closing twice does nothing.
func (s *Store) Close() error {
	return s.do(func(raw *C.nearbox_store, _ *arena) *C.nearbox_error { return C.nearbox_close(raw) })
}
