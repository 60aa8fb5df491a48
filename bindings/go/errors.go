package nearbox

// #cgo pkg-config: nearbox
// #include <nearbox.h>
import "C"

import "fmt"

// Code says what kind of thing went wrong. Test for one with errors.Is. nearbox.h describes each.
type Code int

// The codes. Later releases may add to them.
const (
	ErrArgument          Code = C.NEARBOX_CODE_ARGUMENT
	ErrIO                Code = C.NEARBOX_CODE_IO
	ErrDamaged           Code = C.NEARBOX_CODE_DAMAGED
	ErrDamagedIndex      Code = C.NEARBOX_CODE_DAMAGED_INDEX
	ErrNotAStore         Code = C.NEARBOX_CODE_NOT_A_STORE
	ErrNewerFormat       Code = C.NEARBOX_CODE_NEWER_FORMAT
	ErrLocked            Code = C.NEARBOX_CODE_LOCKED
	ErrReadOnly          Code = C.NEARBOX_CODE_READ_ONLY
	ErrClosed            Code = C.NEARBOX_CODE_CLOSED
	ErrNeedsReopen       Code = C.NEARBOX_CODE_NEEDS_REOPEN
	ErrNestedWrite       Code = C.NEARBOX_CODE_NESTED_WRITE
	ErrUnknownCollection Code = C.NEARBOX_CODE_UNKNOWN_COLLECTION
	ErrInvalidValue      Code = C.NEARBOX_CODE_INVALID_VALUE
	ErrNotFound          Code = C.NEARBOX_CODE_NOT_FOUND
	ErrAlreadyExists     Code = C.NEARBOX_CODE_ALREADY_EXISTS
	ErrUnique            Code = C.NEARBOX_CODE_UNIQUE
	ErrRelation          Code = C.NEARBOX_CODE_RELATION
	ErrSchema            Code = C.NEARBOX_CODE_SCHEMA
	ErrQuery             Code = C.NEARBOX_CODE_QUERY
	ErrLimit             Code = C.NEARBOX_CODE_LIMIT
	ErrInternal          Code = C.NEARBOX_CODE_INTERNAL
	ErrMissingKey        Code = C.NEARBOX_CODE_MISSING_KEY
	ErrWrongKey          Code = C.NEARBOX_CODE_WRONG_KEY
	ErrNotEncrypted      Code = C.NEARBOX_CODE_NOT_ENCRYPTED
	ErrSyncSetting       Code = C.NEARBOX_CODE_SYNC_SETTING
	ErrSyncConnection    Code = C.NEARBOX_CODE_SYNC_CONNECTION
	ErrSyncDenied        Code = C.NEARBOX_CODE_SYNC_DENIED
	ErrSyncSchema        Code = C.NEARBOX_CODE_SYNC_SCHEMA
	ErrSyncOtherSpace    Code = C.NEARBOX_CODE_SYNC_OTHER_SPACE
	ErrSyncProtocol      Code = C.NEARBOX_CODE_SYNC_PROTOCOL
)

func (c Code) Error() string { return fmt.Sprintf("nearbox: error %d", int(c)) }

// Error is any failure of this package.
type Error struct {
	Code Code
	// Message names the cause and the way out.
	Message string
}

func (e *Error) Error() string { return "nearbox: " + e.Message }

// Unwrap returns the code.
func (e *Error) Unwrap() error { return e.Code }

func errorf(code Code, format string, arguments ...any) error {
	return &Error{code, fmt.Sprintf(format, arguments...)}
}

// within adds the name of a field to an error about its value.
func within(name string, err error) error {
	if own, ok := err.(*Error); ok {
		return errorf(own.Code, "%s: %s", name, own.Message)
	}
	return err
}

func copyError(raw *C.nearbox_error) error {
	if raw == nil {
		return nil
	}
	return &Error{Code(C.nearbox_error_code(raw)), C.GoString(C.nearbox_error_message(raw))}
}

// check takes over the outcome of a C function.
func check(outcome *C.nearbox_error) error {
	if outcome == nil {
		return nil
	}
	defer C.nearbox_error_free(outcome)
	return copyError(outcome)
}
