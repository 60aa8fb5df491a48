"""Locates the `with` block that keeps a transaction open, so that a write which would wait for it fails at once.

Neither the thread nor the context says where a transaction is: one that was entered by hand, or by a generator, can be
ended anywhere. But a frame that is in a `with` block cannot leave it before the calls that it makes have returned.
"""

import dis
import inspect
from types import FrameType
from typing import NamedTuple

IN_TASK = inspect.CO_COROUTINE | inspect.CO_ASYNC_GENERATOR


class Block(NamedTuple):
    """What `src/block.rs` needs to tell whether it is called from inside the block."""

    frames: list[FrameType]
    is_in_task: bool


def being_entered() -> Block:
    """The block that the calling context manager is entered for, also through other context managers."""
    frames = []
    frame = inspect.currentframe()
    frame = frame and frame.f_back
    while frame and is_context_manager(frame):
        frame = frame.f_back
        if frame and is_at_with_statement(frame):
            frames.append(frame)
    return Block(frames, any(frame.f_code.co_flags & IN_TASK for frame in frames))


def is_context_manager(frame: FrameType) -> bool:
    return frame.f_code.co_name == "__enter__" or bool(frame.f_code.co_flags & inspect.CO_GENERATOR)


def is_at_with_statement(frame: FrameType) -> bool:
    """From Python 3.14, the statement loads `__enter__` with one instruction and calls it with the next."""
    code = frame.f_code.co_code
    return dis.opname[code[frame.f_lasti]] == "BEFORE_WITH" or dis.opname[code[frame.f_lasti - 2]] == "LOAD_SPECIAL"
