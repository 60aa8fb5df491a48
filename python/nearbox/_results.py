"""The plain values that calls return."""

from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Changes:
    """The ids put and removed since the last look, each listed once by what happened to it last.

    `lagged` means that the watcher fell far behind: the lists are empty, so read the collection afresh.
    """

    put: list[int]
    removed: list[int]
    lagged: bool


@dataclass(frozen=True)
class FieldInfo:
    """One stored field. `type` is spelled as in Rust; `dims` and `metric` are those of its vector index, if any.

    `full_text` says whether it has a full-text index, and `stemming` is that index's language. `owns` is as in `Ref`.
    """

    name: str
    type: str
    indexed: bool
    unique: bool
    dims: int | None
    metric: str | None
    full_text: bool = False
    stemming: str | None = None
    owns: bool = False


@dataclass(frozen=True)
class CollectionStats:
    """The number of objects in one collection, and the bytes that they and their indexes take.

    `measured_recall` has, for each field with a vector index, the recall of default searches for ten neighbours, as the
    index last measured it against exact answers. It is `None` until then, as in a small index.

    `filter_column_bytes` is the memory of the columns that this process's filtered searches have built.
    """

    objects: int
    object_bytes: int
    index_bytes: int
    vector_index_bytes: int
    # A dict has no hash, and this class has one.
    measured_recall: dict[str, float | None] = field(default_factory=dict, hash=False)
    filter_column_bytes: int = 0
    text_index_bytes: int = 0


@dataclass(frozen=True)
class Stats:
    """The sizes of a store.

    `upkeep_failure` says why a checkpoint, a compaction or other upkeep last failed, until the same work succeeds.
    `on_network_file_system` means that locks and syncs may not hold.
    `is_converting` means that a change of the encryption is under way, or has failed midway.
    `decrypted_bytes` is the memory that an encrypted store's decrypted records and indexes take.
    """

    log_bytes: int
    index_file_bytes: int
    collections: dict[str, CollectionStats]
    upkeep_failure: str | None
    on_network_file_system: bool = False
    is_encrypted: bool = False
    is_converting: bool = False
    decrypted_bytes: int = 0


@dataclass(frozen=True)
class Verified:
    """How much `Store.verify` checked and found sound."""

    objects: int
    indexes: int
    bytes: int


@dataclass(frozen=True)
class Loss:
    """One thing that `salvage` could not copy. `object` is the collection and id, if the loss is of a known object."""

    path: Path
    offset: int
    object: tuple[str, int] | None
    reason: str


@dataclass(frozen=True)
class Salvaged:
    """How many objects `salvage` copied, and what it could not."""

    objects: int
    losses: list[Loss]
