package nearbox

// #include <nearbox.h>
import "C"

import (
	"reflect"
	"time"
)

// EventKind says what has happened in sync. Later releases may add kinds.
type EventKind int

// The kinds of event.
const (
	// Connected means that the hub has accepted this device.
	Connected EventKind = C.NEARBOX_EVENT_KIND_CONNECTED
	// Disconnected means that the connection has ended or could not be made, because of Err.
	Disconnected EventKind = C.NEARBOX_EVENT_KIND_DISCONNECTED
	// Sent means that Count bytes of this device's edits have reached the hub.
	Sent EventKind = C.NEARBOX_EVENT_KIND_SENT
	// Receiving means that Count bytes of a large change have come, which is about Share of it.
	Receiving EventKind = C.NEARBOX_EVENT_KIND_RECEIVING
	// Received means that other devices have changed Count objects of the collection Text.
	Received EventKind = C.NEARBOX_EVENT_KIND_RECEIVED
	// Rejected means that the hub has rejected a transaction of this device, for the reason Text.
	Rejected EventKind = C.NEARBOX_EVENT_KIND_REJECTED
)

// Event is something that has happened in sync.
type Event struct {
	Kind  EventKind
	Text  string
	Err   error
	Count uint64
	Share float64
}

// LinkOptions says how to connect. The functions are called one at a time, and sync rests meanwhile. So they must
// not call Wait. If one writes, the link must not be closed inside a transaction.
type LinkOptions struct {
	// Credential is the hub's secret, or a token.
	Credential string
	// Token takes the place of Credential, and is called for each connection. After an error it is called again later.
	Token   func() (string, error)
	OnEvent func(Event)
	// Trusted has certificates in PEM that are trusted beside the system's.
	Trusted string
	// Name is what the hub's admin page calls this device.
	Name string
	// AllowMove lets a store that has been synced with another space join this one.
	AllowMove bool
}

type linkCalls struct {
	options   LinkOptions
	lastToken arena
}

func (c *linkCalls) report(event *C.nearbox_event) {
	c.options.OnEvent(Event{
		Kind:  EventKind(event.kind),
		Text:  C.GoString(event.text),
		Err:   copyError(event.error),
		Count: uint64(event.count),
		Share: float64(event.share),
	})
}

func (c *linkCalls) giveToken(out **C.char) *C.nearbox_error {
	token, err := c.options.Token()
	c.lastToken.free()
	if err != nil {
		return C.nearbox_error_new(c.lastToken.text(err.Error()))
	}
	*out = c.lastToken.text(token)
	return nil
}

// Link keeps a store's synced entities in step with a space of a hub, until it or the store is closed. It reconnects by itself.
type Link struct {
	handle *handle[*C.nearbox_link]
}

// Connect starts syncing with a space such as "wss://example.org:7411/team-7", without waiting for the hub.
func (s *Store) Connect(url string, options LinkOptions) (*Link, error) {
	calls := &linkCalls{options: options}
	data := newUserData(calls)
	settings := C.nearbox_link_options{
		size:       C.sizeof_nearbox_link_options,
		allow_move: C.bool(options.AllowMove),
		user_data:  data.cell,
	}
	if options.Token != nil {
		settings.token = tokenCallback
	}
	if options.OnEvent != nil {
		settings.on_event = eventCallback
	}
	var started *C.nearbox_link
	err := s.handle.use(func(raw *C.nearbox_store, a *arena) error {
		err := a.set(
			setting{&settings.url, url},
			setting{&settings.credential, options.Credential},
			setting{&settings.trusted, options.Trusted},
			setting{&settings.name, options.Name},
		)
		if err != nil {
			return err
		}
		return check(C.nearbox_connect(raw, &settings, &started))
	})
	if err != nil {
		data.free()
		return nil, err
	}
	free := func(link *C.nearbox_link) {
		C.nearbox_link_free(link)
		data.free()
		calls.lastToken.free()
	}
	// It has no finalizer, because a link goes on though the program has let go of it.
	return &Link{&handle[*C.nearbox_link]{pointer: started, free: free, what: "link"}}, nil
}

// Wait waits until all has been sent and received, and reports whether that happened in time.
func (l *Link) Wait(timeout time.Duration) (bool, error) {
	var isCaughtUp C.bool
	err := l.handle.use(func(raw *C.nearbox_link, _ *arena) error {
		return check(C.nearbox_link_wait(raw, C.double(timeout.Seconds()), &isCaughtUp))
	})
	return bool(isCaughtUp), err
}

// IsConnected reports whether the hub has accepted the present connection.
func (l *Link) IsConnected() bool {
	isConnected := false
	_ = l.handle.use(func(raw *C.nearbox_link, _ *arena) error {
		isConnected = bool(C.nearbox_link_is_connected(raw))
		return nil
	})
	return isConnected
}

// Err returns why there is no connection, once one has been tried.
func (l *Link) Err() error {
	return l.handle.use(func(raw *C.nearbox_link, _ *arena) error { return check(C.nearbox_link_last_error(raw)) })
}

// Close stops syncing, and ends any Wait. Closing twice does nothing.
func (l *Link) Close() {
	_ = l.handle.use(func(raw *C.nearbox_link, _ *arena) error {
		C.nearbox_link_close(raw)
		return nil
	})
	l.handle.end()
}

// Pending returns how many transactions the hub has yet to acknowledge.
func (s *Store) Pending() (int, error) {
	var count C.uint64_t
	err := s.do(func(raw *C.nearbox_store, _ *arena) *C.nearbox_error { return C.nearbox_pending(raw, &count) })
	return int(count), err
}

// Rejection is a transaction that the hub has rejected. It is kept until it is dismissed.
type Rejection struct {
	ID     ID[Rejection]
	Reason string
	Edits  []Edit
}

// Edit is what a transaction did to one object.
type Edit struct {
	Collection string
	// Kind is "create", "update" or "remove".
	Kind string
	// ID is nil once the object is gone.
	ID *uint64
	// Fields has the new values, and TakenOut what left a set or a map.
	Fields, TakenOut map[string]any
}

// Rejections returns the rejected transactions, oldest first.
func (s *Store) Rejections() ([]Rejection, error) {
	entity, err := entityLayoutOf(reflect.TypeOf(Rejection{}))
	if err != nil {
		return nil, err
	}
	var results *C.nearbox_results
	if err := s.do(func(raw *C.nearbox_store, _ *arena) *C.nearbox_error { return C.nearbox_rejections(raw, &results) }); err != nil {
		return nil, err
	}
	return (&Collection[Rejection]{entity: entity}).take(results)
}

// Dismiss forgets a rejection.
func (s *Store) Dismiss(id ID[Rejection]) error {
	return s.do(func(raw *C.nearbox_store, _ *arena) *C.nearbox_error {
		return C.nearbox_dismiss(raw, C.uint64_t(id), nil)
	})
}
