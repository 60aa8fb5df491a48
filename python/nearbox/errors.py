"""The exceptions that Nearbox raises. Each carries the engine's message, which names the cause and the way out."""

from pathlib import Path


class NearboxError(Exception):
    """The base of all Nearbox's exceptions."""

    path: Path | None = None
    """The file concerned, if there is one."""
    offset: int | None = None
    """The byte offset of the fault: in the file for damage, in the text for a filter."""


class StorageError(NearboxError, OSError):
    """The operating system refused a file operation. `errno` says why."""


class DamagedError(NearboxError):
    """Stored data fails its checksum or is missing. `nearbox.salvage` copies the rest."""


class DamagedIndexError(NearboxError):
    """An index file is damaged. No data is lost: the store rebuilds the index."""


class NotAStoreError(NearboxError):
    """There is no store at the path."""


class NewerFormatError(NearboxError):
    """A newer release wrote the store."""


class MissingKeyError(NearboxError):
    """The store is encrypted, and was given no password or key."""


class WrongKeyError(NearboxError):
    """The password or key is not that of the store."""


class NotEncryptedError(NearboxError):
    """A plain store was given a password or key, or was asked to change one."""


class LockedError(NearboxError):
    """Another handle or process has the store open for writing."""


class ReadOnlyError(NearboxError):
    """A write was asked of a read-only store or of a snapshot."""


class ClosedError(NearboxError):
    """The store, snapshot or transaction has ended."""


class ForkError(NearboxError):
    """A forked child used something that its parent opened."""


class NeedsReopenError(NearboxError):
    """A sync failed, so the store takes no more writes until it is opened again."""


class NestedWriteError(NearboxError):
    """Code inside a write transaction asked for something that waits for it."""


class UnknownCollectionError(NearboxError, LookupError):
    """The store has no collection of that name."""


class NotFoundError(NearboxError, LookupError):
    """No object has that id."""


class AlreadyExistsError(NearboxError):
    """An object with that id exists already."""


class UniqueError(NearboxError):
    """Another object holds the same value in a unique index."""


class RelationError(NearboxError):
    """A reference would point at no object."""


class InvalidValueError(NearboxError, ValueError):
    """A value does not fit its field, or a query vector does not fit its index."""


class SchemaError(NearboxError):
    """A class cannot be stored, or cannot be reconciled with the stored schema."""


class QueryError(NearboxError, ValueError):
    """A filter or query is malformed, or does not fit the collection."""


class LimitError(NearboxError, ValueError):
    """A documented limit was exceeded."""


class SyncError(NearboxError):
    """The base of the errors of a link to a hub. A link tries again after each, and no edit is lost meanwhile."""


class SyncSettingError(SyncError, ValueError):
    """The URL, a certificate, a credential or a callback that was given to `connect` cannot be used."""


class SyncConnectionError(SyncError):
    """The hub cannot be reached, or the connection has broken. A wait goes on, so it never raises this."""


class SyncDeniedError(SyncError):
    """The hub does not accept the credential, or it does not allow what is needed."""


class SyncSchemaError(SyncError):
    """This program's classes do not fit those of the space."""


class SyncOtherSpaceError(SyncError):
    """The store has been synced with another space."""


class SyncProtocolError(SyncError):
    """The hub speaks another version of the protocol, or a message was malformed."""


class NetworkFileSystemWarning(RuntimeWarning):
    """A store was opened on a network file system, where locks and syncs may not hold."""


# The engine's advice names what a Rust program would call.
_PYTHON_WORDING = {
    "use put_by to replace": "pass by= to replace",
    "give its password or key": "pass its password= or key=",
    "put_by needs": "by= needs",
    "holds only null, booleans, numbers, text, lists and maps": "holds only None, bool, int, float, str, list and dict",
    "store null or text": "store None or a str",
    "make it an Option": "let it be None",
    "must be an Option": "must be `int | None`",
    "mark one with `sync`": "mark a class with @nearbox.entity(sync=True), and use it before connecting",
    "has a sync client already": "has a link already",
    "allow the client to move": "pass allow_move=True",
    "give the client the certificate of its issuer": "pass the certificate of its issuer as trust=",
}


def _from_engine(kind: str, message: str, path: Path | None, offset: int | None, errno: int | None) -> NearboxError:
    """The exception for one of the engine's `ErrorKind`s, which all but `Io` share their names with."""
    if kind == "Locked" and path is not None:
        message = (
            f"{path} is already open for writing, in this process or another; go on with the store that is open, or "
            "call its close() first (in a notebook, before the cell runs again), or open with read_only=True"
        )
    for rust, python in _PYTHON_WORDING.items():
        message = message.replace(rust, python)
    if kind == "Io":
        refusal = StorageError(message)
        refusal.errno = errno
        error: NearboxError = refusal
    else:
        error = globals().get(f"{kind}Error", NearboxError)(message)
    error.path, error.offset = path, offset
    return error


def _note(error: BaseException, note: str) -> None:
    """Says in the message where it happened, unless the exception is the application's own."""
    if isinstance(error, NearboxError):
        error.args = (f"{error} ({note})",)
