"""Watches, which a program iterates over with or without asyncio."""

import asyncio
import weakref
from concurrent.futures import Future
from functools import partial
from typing import Generic, Self, TypeVar

from nearbox import _native
from nearbox._async import wait_on_a_thread

T = TypeVar("T")


class Watch(Generic[T]):
    """An iterator over changes, for `for` or `async for`, which ends when it or the store is closed.

    A slow watcher never delays the writer: it skips to the latest state. In a read-only store, changes arrive with
    `Store.refresh`. Cancelling a task that awaits the next item loses nothing: the next wait gets that item.
    """

    def __init__(self, native: _native.Watch) -> None:
        self._native = native
        # The item that a thread is waiting for, in a list that is empty at the end of the watch.
        self._awaited: Future[list[T]] | None = None
        self._closer: weakref.finalize[[], Watch[T]] | None = None

    def next(self, timeout: float | None = None) -> T:
        """Waits for the next item. Raises `TimeoutError` after `timeout` seconds, and `StopIteration` at the end."""
        if self._awaited is not None:
            self._awaited.exception(timeout)
            return next(iter(self._take_awaited()))
        item: T = self._native.next(timeout)
        return item

    def close(self) -> None:
        """Ends the watch, also for a thread or a task that is waiting on it."""
        self._native.close()

    def _take_awaited(self) -> list[T]:
        awaited, self._awaited = self._awaited, None
        if awaited is None:
            raise RuntimeError("two tasks are waiting on one watch; give each a watch of its own")
        return awaited.result()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> T:
        return self.next()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> T:
        if self._closer is None:
            # Otherwise the thread of a watch that the program has let go of would wait until the store closes.
            self._closer = weakref.finalize(self, self._native.close)
            self._closer.atexit = False
        if self._awaited is None:
            self._awaited = wait_on_a_thread(partial(_next_or_none, self._native))
        try:
            await asyncio.wrap_future(self._awaited)
        except Exception:
            pass  # Taking the item raises it again.
        for item in self._take_awaited():
            return item
        raise StopAsyncIteration

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _next_or_none(native: _native.Watch) -> list[T]:
    try:
        return [native.next(None)]
    except StopIteration:
        return []
