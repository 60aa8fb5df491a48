"""Calls that an asyncio program awaits. The engine works without the GIL, so a thread keeps the loop free."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")


def off_the_loop(function: Callable[P, R]) -> Callable[P, Coroutine[Any, Any, R]]:
    async def call(*args: P.args, **kwargs: P.kwargs) -> R:
        return await asyncio.to_thread(function, *args, **kwargs)

    return call


def wait_on_a_thread(wait: Callable[[], R]) -> Future[R]:
    """A wait may last for ever, so it takes no thread from the loop's executor, and does not hold up the exit."""
    future: Future[R] = Future()
    # From here on it cannot be cancelled, which would lose what the wait has taken.
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(wait())
        except BaseException as failure:
            future.set_exception(failure)

    threading.Thread(target=run, name="nearbox-watch", daemon=True).start()
    return future
