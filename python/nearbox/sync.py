"""What sync reports: the events that `Store.connect` passes to `on_event`, and pending and rejected edits."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from nearbox._results import Changes
from nearbox.errors import NearboxError

__all__ = [
    "Connected",
    "Disconnected",
    "Edit",
    "Event",
    "Pending",
    "Received",
    "Receiving",
    "Rejected",
    "Rejection",
    "Sent",
]


@dataclass(frozen=True)
class Edit:
    """One object's part in a transaction. `id` is the local one, or `None` once the object is gone.

    `fields` has what was written, as in a collection that is opened by name. Of a set, a dict or an embedded class, an
    update has only what was added or changed. `taken_out` has the elements and keys that it has removed.
    """

    collection: str
    kind: Literal["create", "update", "remove"]
    id: int | None
    fields: dict[str, Any]
    taken_out: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Pending:
    """The transactions that the hub has yet to decide on: how many, their size, and their first edits."""

    transactions: int
    bytes: int
    edits: list[Edit]


@dataclass(frozen=True)
class Rejection:
    """A transaction that the hub has rejected. The store keeps it until `Store.dismiss` is given its `id`."""

    id: int
    reason: str
    edits: list[Edit]


@dataclass(frozen=True)
class Connected:
    """The hub has accepted this device. Unless the credential `may_write`, local edits stay pending."""

    may_write: bool


@dataclass(frozen=True)
class Disconnected:
    """The connection has ended or could not be made. The link tries again by itself."""

    error: NearboxError


@dataclass(frozen=True)
class Sent:
    """Edits of so many `bytes` have reached the hub. A part is one small transaction, or 128 KiB of a large one."""

    bytes: int
    parts_left: int


@dataclass(frozen=True)
class Receiving:
    """So many `bytes` of a large change have come, which is about this `share` of it, from 0 to 1."""

    bytes: int
    share: float


@dataclass(frozen=True)
class Received:
    """Changes from other devices have been committed. `collections` has their local ids by the collection's name."""

    collections: dict[str, Changes]


@dataclass(frozen=True)
class Rejected:
    """The hub has rejected a transaction of this device. It is undone here with the next changes that arrive."""

    rejection: Rejection


Event: TypeAlias = Connected | Disconnected | Sent | Receiving | Received | Rejected
