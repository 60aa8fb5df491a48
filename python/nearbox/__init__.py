"""An embedded object database with built-in vector search. Start at `open`, `Store` and `Collection`."""

from nearbox import errors, sync
from nearbox._collection import AsyncCollection, Collection
from nearbox._link import Link
from nearbox._markers import FullText, Index, Ref, Skip, Stored, Unique, Vector, entity
from nearbox._native import Hit, Scored, __version__
from nearbox._results import Changes, CollectionStats, FieldInfo, Loss, Salvaged, Stats, Verified
from nearbox._store import Snapshot, Store, Transaction, in_memory, is_encrypted, open, restore, salvage
from nearbox._watch import Watch
from nearbox.errors import NearboxError

__all__ = [
    "AsyncCollection",
    "Changes",
    "Collection",
    "CollectionStats",
    "FieldInfo",
    "FullText",
    "Hit",
    "Index",
    "Link",
    "Loss",
    "NearboxError",
    "Ref",
    "Salvaged",
    "Scored",
    "Skip",
    "Snapshot",
    "Stats",
    "Store",
    "Stored",
    "Transaction",
    "Unique",
    "Vector",
    "Verified",
    "Watch",
    "__version__",
    "entity",
    "errors",
    "in_memory",
    "is_encrypted",
    "open",
    "restore",
    "salvage",
    "sync",
]
