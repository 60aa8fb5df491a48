"""Opening a store, and the three places that collections come from: the store, a snapshot and a transaction."""

import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self, TypeVar, overload

from nearbox import _block, _link, _model
from nearbox import _native as engine
from nearbox._collection import Collection, Key
from nearbox._link import Link
from nearbox._markers import collection_name
from nearbox._results import CollectionStats, Loss, Salvaged, Stats, Verified
from nearbox.errors import InvalidValueError, NetworkFileSystemWarning, SchemaError
from nearbox.sync import Event, Pending, Rejection

T = TypeVar("T")
StrPath = str | os.PathLike[str]


class _Scope:
    _native: engine.Store | engine.Snapshot | engine.Transaction

    @overload
    def collection(self, entity: str) -> Collection[dict[str, Any]]: ...

    @overload
    def collection(self, entity: type[T]) -> Collection[T]: ...

    def collection(self, entity: type | str) -> Collection[Any]:
        """The collection of a dataclass or, by name, any stored collection with its objects as dicts.

        A class is declared as by `open`: its collection is created or migrated if need be. In a snapshot or a read-only
        store, its fields must be stored already.
        """
        if isinstance(entity, str):
            return Collection(self._native.collection(entity, []), None)
        specs = _model.entities([entity])
        return Collection(self._native.collection(specs[0].name, specs), specs[0])


class Snapshot(_Scope):
    """The store at one moment, for all its collections and indexes. It blocks nobody, and outlives the store."""

    _native: engine.Snapshot

    def __init__(self, native: engine.Snapshot) -> None:
        self._native = native

    def collections(self) -> list[str]:
        """The names of the collections, oldest first."""
        return self._native.names()

    def close(self) -> None:
        """Lets go of the state. Objects and arrays that were read from it stay valid."""
        self._native.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class Transaction(_Scope):
    """Changes that are committed together or not at all. Its collections read its own writes."""

    _native: engine.Transaction

    def __init__(self, native: engine.Transaction) -> None:
        self._native = native
        self._collections: dict[type, Collection[Any]] = {}

    def put(self, obj: object, *, by: Key = None) -> int:
        """Puts an instance of a dataclass into the collection of its class, and returns its id."""
        if type(obj) not in self._collections:
            self._collections[type(obj)] = self.collection(type(obj))
        return self._collections[type(obj)].put(obj, by=by)

    def drop_field(self, entity: type | str, field: str) -> None:
        """Deletes a field and its values for good. `"address.zip"` names a field of an embedded class."""
        self._native.drop_field(collection_name(entity), field)
        self._collections.clear()

    def drop_index(self, entity: type | str, *fields: str) -> None:
        """Drops the ordered index over these fields or paths, and with it `Unique`. No class in use may declare it."""
        self._native.drop_index(collection_name(entity), list(fields))

    def drop_collection(self, entity: type | str) -> None:
        """Deletes a collection and its objects for good."""
        self._native.drop_collection(collection_name(entity))
        self._collections.clear()


class Store(_Scope):
    """An open store, from `open` or `in_memory`. Any thread may use it, with one writer at a time."""

    _native: engine.Store

    def __init__(self, native: engine.Store, path: Path | None) -> None:
        self._native, self._path = native, path

    @property
    def path(self) -> Path | None:
        """The store's folder, or `None` if it is in memory."""
        return self._path

    def collections(self) -> list[str]:
        """The names of the collections, oldest first."""
        return self._native.read().names()

    def read(self) -> Snapshot:
        """The store as it is now."""
        return Snapshot(self._native.read())

    @contextmanager
    def write(self) -> Iterator[Transaction]:
        """A transaction for a `with` block: committed and durable at its end, and undone if it raises.

        It waits for any other writer. Inside the block, write through the transaction's own collections: a write
        through the store raises `NestedWriteError`. The transaction may be handed to another thread.
        """
        native = self._native.begin(_block.being_entered())
        try:
            yield Transaction(native)
            native.commit()
        finally:
            native.rollback()

    def refresh(self) -> bool:
        """Catches a read-only store up with its writer, and returns whether the log has grown."""
        return self._native.refresh()

    def sync(self) -> None:
        """Makes all commits durable. Only a `relaxed` store needs it. Sync between devices is `connect`."""
        self._native.sync()

    def connect(
        self,
        url: str,
        *,
        secret: str | None = None,
        token: str | Callable[[], str] | None = None,
        trust: StrPath | None = None,
        name: str = "",
        allow_move: bool = False,
        on_event: Callable[[Event], object] | None = None,
    ) -> Link:
        """Starts syncing with a space of a hub, such as `"wss://hub.example/team-7"`, which need not be reachable now.

        The store must have a class with `@nearbox.entity(sync=True)` already, and no other link. Give the hub's
        `secret` or a `token`. A function there is asked for each connection, and so whenever a token has expired.

        `trust` is a file of certificates in PEM, which are trusted beside the system's. `name` is shown on the hub's
        admin page. `allow_move` lets a store that has been synced with another space bring its objects to this one.

        `on_event` gets the events of `nearbox.sync`. It and `token` are called on a thread of the link's, and sync
        rests meanwhile. What `on_event` raises goes to the logger `nearbox`, and what `token` raises to `last_error`.
        """
        return _link.connect(
            self._native,
            url,
            secret=secret,
            token=token,
            trust=trust,
            name=name,
            allow_move=allow_move,
            on_event=on_event,
        )

    def pending(self, limit: int = 100) -> Pending:
        """The transactions that the hub has yet to decide on, with the first `limit` of their edits."""
        if limit < 0:
            raise InvalidValueError(f"limit is {limit}; give the most edits to list, from 0")
        return self._native.pending(min(limit, sys.maxsize))

    def rejections(self) -> list[Rejection]:
        """The transactions that the hub has rejected and that have not been dismissed, oldest first."""
        return self._native.rejections()

    def dismiss(self, id: int) -> bool:
        """Forgets the rejection that has this id, and returns whether there was one."""
        return 0 < id < 2**64 and self._native.dismiss(id)

    def backup(self, path: StrPath) -> None:
        """Copies the store as it is now into a new or empty folder, while reading and writing go on.

        `nearbox.restore` puts the copy back.
        """
        self._native.backup(path)

    def compact(self) -> None:
        """Rewrites the store at its smallest now. It also compacts by itself as it is written."""
        self._native.compact()

    def encrypt(self, password: str | None = None, *, key: bytes | None = None) -> None:
        """Encrypts a plain store, by rewriting all of it. Writers wait, and readers do not."""
        self._native.encrypt(_new_secret(password, key))

    def decrypt(self) -> None:
        """Makes an encrypted store a plain one, by rewriting all of it."""
        self._native.decrypt()

    def change_password(self, password: str | None = None, *, key: bytes | None = None) -> None:
        """Gives the store another password or key, at once. Its backups keep theirs."""
        self._native.change_password(_new_secret(password, key))

    def change_data_key(self) -> None:
        """Encrypts all of the store again, so that old copies of its key file no longer open it."""
        self._native.change_data_key()

    def verify(self) -> Verified:
        """Checks every checksum, reference and index, and raises at the first fault."""
        return Verified(*self._native.verify())

    def stats(self) -> Stats:
        """The present sizes and counts. No object is read."""
        parts = self._native.stats()
        parts["collections"] = {name: CollectionStats(**sizes) for name, sizes in parts["collections"]}
        return Stats(**parts)

    def close(self) -> None:
        """Makes everything durable, releases the folder and ends any link. Objects, arrays and snapshots stay valid."""
        self._native.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<nearbox.Store {self._path or 'in memory'}>"


def open(
    path: StrPath,
    entities: Iterable[type] = (),
    *,
    migrations: Mapping[int, Callable[[Transaction], object]] | None = None,
    read_only: bool = False,
    create: bool = True,
    relaxed: bool = False,
    password: str | None = None,
    key: bytes | None = None,
    decryption_budget: int | None = None,
) -> Store:
    """Opens the store in the folder `path`, creating it unless `create` is false, and recovers it after a crash.

    The stored schema is brought up to the dataclasses in `entities`: new fields and indexes are added, renames are
    followed and numbers widen. Any other difference raises `SchemaError`, and changes nothing.

    `migrations` maps versions, from 1, to steps of your own. Those above the store's version run once, in order, in
    the same transaction as the automatic changes. A new store starts at the highest version, and runs none.

    A `read_only` store writes nothing, and can be open beside a writer. In a `relaxed` one, commits return before they
    are synced: a power cut may lose the last of them, but never consistency.

    A `password`, or a `key` of 32 random bytes, opens an encrypted store or makes a new one encrypted. Such a store
    keeps about `decryption_budget` bytes decrypted in memory, by default 1 GiB.
    """
    _check_named(path)
    hooks = [_hook(version, step) for version, step in (migrations or {}).items()]
    budget = decryption_budget
    if budget is not None and not (isinstance(budget, int) and 0 <= budget <= sys.maxsize):
        raise InvalidValueError(f"decryption_budget is {budget!r}; give a number of bytes, such as 64 * 2**20")
    modes = {"read_only": read_only, "must_exist": not create, "relaxed": relaxed, "decryption_budget": budget}
    native = engine.Store(path, _model.entities(entities), hooks, modes, _secret(password, key))
    store = Store(native, Path(path).absolute())
    if store.stats().on_network_file_system:
        message = (
            f"{store.path} is on a network file system, where locks and syncs may not hold; move it to a local disk"
        )
        warnings.warn(message, NetworkFileSystemWarning, stacklevel=2)
    return store


def in_memory(entities: Iterable[type] = ()) -> Store:
    """Makes an empty store that has no files."""
    modes = {"read_only": False, "must_exist": False, "relaxed": False, "decryption_budget": None}
    return Store(engine.Store(None, _model.entities(entities), [], modes, None), None)


def is_encrypted(path: StrPath) -> bool:
    """Whether the store at `path` needs a password or a key. That is false for an empty or missing folder."""
    _check_named(path)
    return engine.is_encrypted(path)


def restore(backup: StrPath, path: StrPath, *, password: str | None = None, key: bytes | None = None) -> None:
    """Replaces the store at `path` with a copy of `backup`, or creates it. Close the store first.

    The backup is only read, and is checked first. The old store stays whole until the copy is complete.
    """
    _check_named(backup)
    _check_named(path)
    engine.restore(backup, path, _secret(password, key))


def salvage(source: StrPath, target: StrPath, *, password: str | None = None, key: bytes | None = None) -> Salvaged:
    """Copies what is readable from the damaged store at `source`, which is only read, into a new or empty folder."""
    objects, losses = engine.salvage(source, target, _secret(password, key))
    return Salvaged(objects, [Loss(*parts) for parts in losses])


def _check_named(path: StrPath) -> None:
    if not os.fspath(path):
        raise InvalidValueError("the path is empty; name the store's folder")


def _secret(password: object, key: object) -> str | bytes | None:
    if password is not None and key is not None:
        raise InvalidValueError("give password= or key=, not both")
    if key is not None:
        if not isinstance(key, bytes | bytearray | memoryview):
            raise InvalidValueError(f"key= must be bytes, not {type(key).__name__}; pass text as password=")
        return bytes(key)
    if password is not None and not isinstance(password, str):
        raise InvalidValueError(f"password= must be a str, not {type(password).__name__}; pass 32 bytes as key=")
    return password


def _new_secret(password: object, key: object) -> str | bytes:
    secret = _secret(password, key)
    if secret is None:
        raise InvalidValueError("give the new password= or key=")
    return secret


def _hook(version: int, step: Callable[[Transaction], object]) -> tuple[int, Callable[[engine.Transaction], object]]:
    if not isinstance(version, int) or not 0 < version < 2**32 or not callable(step):
        raise SchemaError(f"migration {version!r} is invalid; map a version from 1 to a function of a transaction")
    return version, lambda native: step(Transaction(native))
