"""The stored times that `datetime` and `timedelta` alone cannot hold. `src/time.rs` makes the others.

The engine counts nanoseconds. If they were cut off, putting an object back would change it, and its own time would not
find it. So they travel in a subclass, under the names that pandas uses, and take no part in comparing or printing.
"""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta, timezone
from typing import Any, SupportsIndex

from nearbox.errors import InvalidValueError

EPOCH = datetime(1970, 1, 1)
MICROSECOND = timedelta(microseconds=1)
HOUR = timedelta(hours=1)
LARGEST_OFFSET = timedelta(hours=24) - MICROSECOND


class NanoDatetime(datetime):
    nanosecond = 0

    def __reduce_ex__(self, protocol: SupportsIndex) -> tuple[Any, ...]:
        return (*super().__reduce_ex__(protocol)[:2], {"nanosecond": self.nanosecond})

    def __repr__(self) -> str:
        return repr(datetime.combine(self, self.timetz()))


class NanoTimedelta(timedelta):
    nanoseconds = 0

    def __reduce__(self) -> tuple[Callable[[int], timedelta], tuple[int]]:
        return length, (self // MICROSECOND * 1000 + self.nanoseconds,)

    def __repr__(self) -> str:
        return repr(timedelta(self.days, self.seconds, self.microseconds))


def instant(nanos: int) -> datetime:
    """The time `nanos` after the start of 1970: in UTC, or if that leaves the years 1 to 9999, at an offset."""
    micros, rest = divmod(nanos, 1000)
    try:
        since = timedelta(microseconds=micros)
        offset = offset_for(since)
        clock = EPOCH + (since + offset)
    except OverflowError:
        raise out_of_range("a time outside the years 1 to 9999") from None
    if not rest:
        return clock.replace(tzinfo=timezone(offset))
    exact = NanoDatetime.combine(clock, clock.time(), timezone(offset) if offset else UTC)
    exact.nanosecond = rest
    return exact


def offset_for(since: timedelta) -> timedelta:
    """The fewest hours that bring a time into `datetime`'s range, as far as a time zone can."""
    too_late = since - (datetime.max - EPOCH)
    too_early = (datetime.min - EPOCH) - since
    if too_late > timedelta():
        return max(-too_late // HOUR * HOUR, -LARGEST_OFFSET)
    if too_early > timedelta():
        return min(-(-too_early // HOUR) * HOUR, LARGEST_OFFSET)
    return timedelta()


def length(nanos: int) -> timedelta:
    micros, rest = divmod(nanos, 1000)
    try:
        exact = NanoTimedelta(microseconds=micros)
    except OverflowError:
        raise out_of_range(f"a duration of more than {timedelta.max.days} days") from None
    exact.nanoseconds = rest
    return exact


def out_of_range(what: str) -> InvalidValueError:
    return InvalidValueError(f"Python cannot hold {what}; leave this object out with a filter, or `update` the field")
