"""A store's link to a hub, and the thread that runs its callbacks.

That thread is Python's own and a daemon, so the interpreter can exit at any time, and closing never waits for it.
"""

import inspect
import logging
import math
import os
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Self

from nearbox import _native as engine
from nearbox.errors import NearboxError, SyncError, SyncSettingError
from nearbox.sync import Event

TokenSource = Callable[[], str]
Listener = Callable[[Event], object]


class Link:
    """Syncs a store with a space of a hub, from `Store.connect` until it or the store is closed.

    It goes on if the program keeps no reference to it, and it keeps the store open meanwhile.
    """

    def __init__(self, native: engine.Link, token: TokenSource | None, on_event: Listener | None) -> None:
        self._native = native
        self._callbacks: threading.Thread | None = None
        if token is not None or on_event is not None:
            arguments = (native, token, on_event)
            self._callbacks = threading.Thread(target=serve, args=arguments, name="nearbox-link", daemon=True)
            self._callbacks.start()

    def wait(self, seconds: float | None = None) -> bool:
        """Waits until the hub has decided on every commit so far, and the store has all that the hub had at this call.

        Returns false if the time runs out, as it does while the hub cannot be reached. Where waiting is of no use, it
        raises a `SyncError`, such as `SyncDeniedError`. A rejected edit counts as decided: see `Store.rejections`.
        """
        if threading.current_thread() is self._callbacks:
            raise SyncError("sync rests during a callback, so a wait there cannot end; wait on another thread")
        return self._native.wait(math.inf if seconds is None else seconds)

    @property
    def is_connected(self) -> bool:
        """Whether the hub has accepted the present connection."""
        return self._native.is_connected()

    @property
    def last_error(self) -> NearboxError | None:
        """Why there is no connection, once one has been tried. It is `None` while connected, and after `close`."""
        return self._native.last_error()

    def close(self) -> None:
        """Stops syncing, without waiting for a callback that is under way. Call `wait` first to have everything sent.

        What is pending stays in the store, and the next link sends it.
        """
        self._native.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def connect(
    store: engine.Store,
    url: str,
    *,
    secret: str | None,
    token: str | TokenSource | None,
    trust: str | os.PathLike[str] | None,
    name: str,
    allow_move: bool,
    on_event: Listener | None,
) -> Link:
    if secret is not None and token is not None:
        raise SyncSettingError("give secret= or token=, not both")
    if not isinstance(secret, str | None):
        raise SyncSettingError(f"secret= must be a str, not {type(secret).__name__}")
    if not isinstance(token, str | None) and not is_plain_function(token):
        raise SyncSettingError("token= must be a str, or a function that returns one and is not async")
    if on_event is not None and not is_plain_function(on_event):
        raise SyncSettingError("on_event= must be a function that takes an event and is not async")
    source = token if callable(token) else None
    settings = {
        "url": url,
        "credential": token if isinstance(token, str) else secret,
        "asks_for_tokens": source is not None,
        "trusted": None if trust is None else certificates_in(trust),
        "name": name,
        "allow_move": allow_move,
        "reports_events": on_event is not None,
    }
    native = store.connect(settings)
    try:
        return Link(native, source, on_event)
    except BaseException:
        # Without its thread the link would wait for ever, and keep the store from getting another.
        native.close()
        raise


def is_plain_function(given: object) -> bool:
    return callable(given) and not inspect.iscoroutinefunction(given)


def certificates_in(path: str | os.PathLike[str]) -> bytes:
    try:
        return Path(path).read_bytes()
    except OSError as cause:
        raise SyncSettingError(f"trust= names a file of certificates in PEM, which cannot be read: {cause}") from cause


def serve(native: engine.Link, token: TokenSource | None, on_event: Listener | None) -> None:
    """Answers the link's calls until it is closed. Nothing that a callback raises ends this, not even `SystemExit`."""
    while True:
        try:
            call = native.next_call()
            if call is None:
                return
            if call is True:
                give_token(native, token)
                continue
            if on_event is not None:
                on_event(call)
        except BaseException:
            logging.getLogger("nearbox").exception("on_event has failed on an event, and sync goes on")
        native.answer("")


def give_token(native: engine.Link, source: TokenSource | None) -> None:
    """A failure is not logged, since it is usual while offline. It becomes the link's `last_error`."""
    try:
        token = source() if source is not None else None
        if not isinstance(token, str):
            raise TypeError(f"token= returned a value of type {type(token).__name__}, and must return a str")
        native.answer(token)
    except BaseException as failure:
        reason = traceback.format_exception_only(failure)[0].strip()
        native.fail(reason.encode(errors="replace").decode())
