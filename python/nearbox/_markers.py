"""What a dataclass says about its storage: markers for `typing.Annotated`, and the `entity` decorator."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, TypeVar

from nearbox.errors import SchemaError

T = TypeVar("T")


@dataclass(frozen=True)
class Index:
    """An ordered index on the field; on a list or set, over its elements.

    With a `path` such as `"page"` or `"author.name"`, it is on that part of a dict or a free-form value.
    """

    path: str | None = None


@dataclass(frozen=True)
class Unique:
    """An index in which no two objects may have the same value. `None` is exempt. `path` is as for `Index`."""

    path: str | None = None


@dataclass(frozen=True, kw_only=True)
class FullText:
    """A full-text index on a `str` field, for `Collection.search` and for `MATCH` in filters.

    Case and accents are ignored. With `stemming`, a language such as `"english"`, "boots" also finds "boot".
    """

    stemming: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.stemming, str | None):
            raise SchemaError(f'stemming names a language, as in stemming="english", and is not {self.stemming!r}')


@dataclass(frozen=True)
class Vector:
    """A vector of 1 to 8,192 elements, indexed for nearest-neighbour search. It is read as a read-only array.

    The elements are float32, unless the field's type has integer elements: then they are int32. The distance is
    1 minus the cosine similarity, the Euclidean distance (`"l2"`) or the negated dot product. `m` (links per node) and
    `ef_construction` (candidates weighed per link) are seldom needed.
    """

    dims: int
    metric: Literal["cosine", "l2", "dot"] = "cosine"
    _: KW_ONLY
    m: int | None = None
    ef_construction: int | None = None


@dataclass(frozen=True)
class Ref:
    """Makes an `int`, an `int | None`, or a list or set of `int` the ids of objects of `target`.

    `target` is a class or the name of a collection. `on_remove` says what removing the target does to this object; the
    default is to clear the reference, or to refuse if it cannot be empty.

    A reference that `owns` its targets takes them with it: a target is removed together with the last of its owners.
    """

    target: type | str
    _: KW_ONLY
    on_remove: Literal["clear", "cascade", "refuse"] | None = None
    owns: bool = False


@dataclass(frozen=True, kw_only=True)
class Stored:
    """How the field is stored: under another `name`, taking over earlier names, or as a narrower number.

    `dtype` is a name such as `"int32"`, `"uint64"` or `"float32"`, and applies to the elements of a container.
    """

    name: str | None = None
    renamed_from: str | tuple[str, ...] = ()
    dtype: str | None = None


@dataclass(frozen=True)
class Skip:
    """The field is not stored, and is read as its default."""


Marker = Index | Unique | FullText | Vector | Ref | Stored | Skip


@dataclass(frozen=True)
class Options:
    """The arguments of `entity`."""

    name: str | None = None
    renamed_from: str | Sequence[str] = ()
    indexes: Sequence[Sequence[str]] = ()
    unique: Sequence[Sequence[str]] = ()
    sync: bool = False
    identity: str | None = None


def entity(
    name: str | None = None,
    *,
    renamed_from: str | Sequence[str] = (),
    indexes: Sequence[Sequence[str]] = (),
    unique: Sequence[Sequence[str]] = (),
    sync: bool = False,
    identity: str | None = None,
) -> Callable[[type[T]], type[T]]:
    """Sets a dataclass's options. A class without any needs no decorator.

    `name` is that of the collection, if not the class's own. `renamed_from` takes over the objects of earlier names.
    `indexes` and `unique` list composite indexes, each as a tuple of stored field names or of paths such as
    `"meta.page"`.

    With `sync`, `Store.connect` keeps the objects the same on every device. A stored collection stays synced for good.
    `identity` is then the stored name of a `str`, `bytes` or `int` field, which becomes unique and cannot change:
    objects that devices create with the same value in it become one.
    """
    if isinstance(name, type):
        raise SchemaError("`entity` only sets options: write @nearbox.entity(name=...), or leave it out")
    if not isinstance(sync, bool) or not isinstance(identity, str | None) or (identity is not None and not sync):
        raise SchemaError('write sync=True, or sync=True, identity="name" with the name of one field')

    def decorate(cls: type[T]) -> type[T]:
        cls.__nearbox__ = Options(name, renamed_from, indexes, unique, sync, identity)  # type: ignore[attr-defined]
        return cls

    return decorate


def options_of(cls: type) -> Options:
    """A class's own options. A subclass is another entity, so it inherits none."""
    options: Options = vars(cls).get("__nearbox__", Options())
    return options


def collection_name(target: type | str) -> str:
    """The name of the collection that a class, or a name, stands for."""
    if not isinstance(target, type | str):
        raise SchemaError(f"expected a dataclass or the name of a collection, got {target!r}")
    return target if isinstance(target, str) else options_of(target).name or target.__name__
