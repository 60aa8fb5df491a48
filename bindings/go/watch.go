package nearbox

// #include <nearbox.h>
import "C"

import (
	"context"
	"errors"
)

// Update has the results of a watched query, or why they could not be read.
type Update[T any] struct {
	Objects []T
	Err     error
}

// Watch sends the query's results now, and again whenever a commit changes them. A slow receiver skips to the latest. The channel
// is closed when ctx is done or the store is closed. The collection must be a store's.
func (c *Collection[T]) Watch(ctx context.Context, q Query) (<-chan Update[T], error) {
	ctx, stop := context.WithCancel(ctx)
	updates := make(chan Update[T], 1)
	data := newUserData(func(results *C.nearbox_results, err error) {
		update := Update[T]{Err: err}
		if errors.Is(err, ErrClosed) {
			stop()
			return
		} else if err == nil {
			update.Objects, update.Err = c.take(results)
		}
		// Only this function sends, so there is room once an update that nobody has taken is gone.
		select {
		case <-updates:
		default:
		}
		updates <- update
	})
	var watch *C.nearbox_watch
	err := c.ask(q, func(collection *C.nearbox_collection, query *C.nearbox_query) *C.nearbox_error {
		return C.nearbox_watch_query(collection, query, watchCallback, data.cell, &watch)
	})
	if err != nil {
		stop()
		data.free()
		return nil, err
	}
	go func() {
		<-ctx.Done()
		C.nearbox_watch_free(watch)
		data.free()
		close(updates)
	}()
	return updates, nil
}
