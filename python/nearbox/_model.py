"""Reads a dataclass into the description that `src/description.rs` takes, and into decoders for its values."""

import dataclasses
import enum
import functools
import re
import reprlib
import types
import typing
from collections import abc
from collections.abc import Callable, Iterable, Sequence
from dataclasses import MISSING, dataclass
from datetime import date, datetime, timedelta
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, get_args, get_origin
from uuid import UUID

import numpy as np
from numpy.typing import ArrayLike

from nearbox._markers import FullText, Index, Marker, Ref, Skip, Stored, Unique, Vector, collection_name, options_of
from nearbox.errors import InvalidValueError, SchemaError, _note

M = TypeVar("M")
Decoder = Callable[[Any], Any]
Kind = tuple[str, Any]

SCALARS: dict[Any, str] = {
    bool: "bool",
    int: "int",
    float: "float",
    str: "text",
    bytes: "bytes",
    datetime: "timestamp",
    timedelta: "duration",
}
SEQUENCES: dict[Any, type] = {list: list, abc.Sequence: list, tuple: tuple, set: set, frozenset: frozenset}
IMPLIED_ARGUMENTS: dict[Any, tuple[Any, ...]] = {
    list: (Any,),
    abc.Sequence: (Any,),
    dict: (str, Any),
    abc.Mapping: (str, Any),
}


class Form(NamedTuple):
    """A type as the engine stores it, and what turns the plain value that is read into that type."""

    kind: Kind
    decode: Decoder | None = None


class Binding(NamedTuple):
    """How the native module makes instances: the stored attributes with decoders, the others with defaults."""

    cls: type
    stored: list[tuple[str, Decoder | None]]
    skipped: list[tuple[str, Callable[[], Any]]]


@dataclass(frozen=True)
class FieldSpec:
    """One stored field. The native module reads the attributes down to `vector`."""

    name: str
    renamed_from: list[str]
    kind: Kind
    default: list[Any]
    factory: Callable[[], Any] | None
    on_remove: str | None
    owns: bool
    full_text: FullText | None
    vector: Vector | None
    source: dataclasses.Field[Any]
    markers: list[Marker]
    decode: Decoder | None


@dataclass(frozen=True)
class EntitySpec:
    """One entity. The native module reads the attributes down to `binding`."""

    name: str
    renamed_from: list[str]
    fields: list[FieldSpec]
    indexes: list[list[str]]
    unique: list[list[str]]
    sync: bool
    identity: str | None
    binding: Binding
    targets: list[type]


def entities(classes: Iterable[type]) -> list[EntitySpec]:
    """The descriptions of these classes, and of those that they refer to, unless one of these has that collection."""
    found = {cls: describe(cls) for cls in map(checked, classes)}
    waiting = [target for spec in found.values() for target in spec.targets]
    while waiting:
        target = checked(waiting.pop(0))
        if all(spec.name != collection_name(target) for spec in found.values()):
            found[target] = describe(target)
            waiting += found[target].targets
    return list(found.values())


def checked(cls: type) -> type:
    if not is_dataclass(cls):
        raise SchemaError(f"{reprlib.repr(cls)} is not a dataclass; decorate the class with @dataclass")
    return cls


def is_dataclass(hint: object) -> bool:
    return isinstance(hint, type) and dataclasses.is_dataclass(hint)


@functools.lru_cache(maxsize=1024)
def describe(cls: type) -> EntitySpec:
    if "id" not in (field.name for field in dataclasses.fields(cls)):
        raise SchemaError(f"{cls.__name__} needs a field for its id; add `id: int = 0` as its last")
    options, (fields, skipped) = options_of(cls), members(cls, (), "id")

    def marked(kind: type[Index | Unique]) -> list[list[str]]:
        return [[indexed_name(field, it)] for field in fields for it in field.markers if isinstance(it, kind)]

    stored = [(field.source.name, field.decode) for field in fields]
    defaults: list[tuple[str, Callable[[], Any]]] = [(it.name, functools.partial(default_of, it)) for it in skipped]
    references = [ref for field in fields if (ref := find(field.markers, Ref))]
    return EntitySpec(
        name=collection_name(cls),
        renamed_from=names(options.renamed_from),
        fields=fields,
        indexes=marked(Index) + [names(index) for index in options.indexes],
        unique=marked(Unique) + [names(index) for index in options.unique],
        sync=options.sync,
        identity=options.identity,
        binding=Binding(cls, stored, defaults),
        targets=[ref.target for ref in references if isinstance(ref.target, type)],
    )


def indexed_name(field: FieldSpec, marker: Index | Unique) -> str:
    return field.name if marker.path is None else f"{field.name}.{marker.path}"


def stored_values(value: Any) -> dict[str, Any]:
    """An embedded dataclass's values by their stored names. The native module calls this."""
    cls: type = type(value)
    return {field.name: getattr(value, field.source.name) for field in members(cls, ())[0]}


def check_redefined(cls: type, other: type) -> None:
    """Fails unless `other` is `cls` over again, as when a notebook's cell runs twice. The native module calls this."""
    if not is_dataclass(other) or (other.__module__, other.__qualname__) != (cls.__module__, cls.__qualname__):
        wanted, found = (f"{it.__module__}.{it.__qualname__}" for it in (cls, other))
        if cls.__name__ != other.__name__:
            wanted, found = cls.__name__, other.__name__
        raise InvalidValueError(f"expected a dict or an instance of {wanted}, got a value of type {found}")

    def stored_names(of: type) -> dict[str, str]:
        return {field.source.name: field.name for field in describe(of).fields}

    if stored_names(cls) != stored_names(other):
        raise InvalidValueError(
            f"{cls.__name__} has been defined twice with different fields, and this object is not of the class that "
            f"the collection was opened with; call store.collection({cls.__name__}) again, and make the object anew"
        )


def has_default(field: dataclasses.Field[Any]) -> bool:
    return field.default is not MISSING or field.default_factory is not MISSING


def default_of(field: dataclasses.Field[Any]) -> Any:
    return field.default if field.default_factory is MISSING else field.default_factory()


def names(given: str | Sequence[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)


def find(markers: list[Marker], wanted: type[M]) -> M | None:
    return next((marker for marker in markers if isinstance(marker, wanted)), None)


@functools.lru_cache(maxsize=1024)
def members(
    cls: type, outer: tuple[type, ...], but: str | None = None
) -> tuple[list[FieldSpec], list[dataclasses.Field[Any]]]:
    """The stored fields and the skipped ones of a class that is embedded in the classes `outer`."""
    if cls in outer:
        raise SchemaError(f"{cls.__name__} contains itself; store the id instead, marked with Ref")
    try:
        hints = typing.get_type_hints(cls, include_extras=True)
    except NameError as cause:
        raise SchemaError(f"cannot read the annotations of {cls.__name__}: {cause}") from cause
    stored, skipped = [], []
    for field in (field for field in dataclasses.fields(cls) if field.name != but):
        try:
            hint, markers = unmarked(hints[field.name])
            if not find(markers, Skip):
                stored.append(member(field, hint, markers, (*outer, cls)))
            elif has_default(field):
                skipped.append(field)
            else:
                raise SchemaError("a skipped field needs a default")
        except SchemaError as error:
            _note(error, f"in {cls.__name__}.{field.name}")
            raise
    if len({field.name for field in stored}) < len(stored):
        raise SchemaError(f"two fields of {cls.__name__} are stored under one name")
    return stored, skipped


def is_union(hint: Any) -> bool:
    return get_origin(hint) in (typing.Union, types.UnionType)


def unmarked(hint: Any) -> tuple[Any, list[Marker]]:
    """Takes the markers off `Annotated[X, ...]`, and off `Annotated[X, ...] | None`."""
    if get_origin(hint) is Annotated:
        inner, markers = unmarked(hint.__origin__)
        for extra in hint.__metadata__:
            if extra is Vector or extra is Ref:
                raise SchemaError(f"{extra.__name__} needs its argument, as in Vector(384) or Ref(Album)")
            marker = extra() if extra in (Index, Unique, FullText, Skip) else extra
            if isinstance(marker, Marker):
                markers.append(marker)
        return inner, markers
    if is_union(hint) and len(choices := get_args(hint)) == 2 and types.NoneType in choices:
        inner, markers = unmarked(choices[choices[0] is types.NoneType])
        return (inner | None if markers else hint), markers
    if type(hint).__name__ == "TypeAliasType" and hint is not ArrayLike:
        return unmarked(hint.__value__)
    return hint, []


def member(field: dataclasses.Field[Any], hint: Any, markers: list[Marker], outer: tuple[type, ...]) -> FieldSpec:
    stored, vector, ref = find(markers, Stored) or Stored(), find(markers, Vector), find(markers, Ref)
    if len(outer) > 1 and any(isinstance(marker, Index | Unique | FullText) for marker in markers):
        raise SchemaError("only a field of the entity itself can have an index")
    form = vector_form(hint, vector) if vector else Reader(stored.dtype, ref, outer).form(hint)
    default = [] if field.default is MISSING else [field.default]
    factory = None if field.default_factory is MISSING else field.default_factory
    # An empty container is what the engine gives anyway, so a put need not find out whether its object is new.
    if factory in (list, set, dict) and form.kind[0] in ("list", "set", "map", "integer map"):
        default, factory = [[] if form.kind[0] in ("list", "set") else {}], None
    return FieldSpec(
        name=stored.name or field.name,
        renamed_from=names(stored.renamed_from),
        kind=form.kind,
        default=default,
        factory=factory,
        on_remove=ref.on_remove if ref else None,
        owns=bool(ref and ref.owns),
        full_text=find(markers, FullText),
        vector=vector,
        source=field,
        markers=markers,
        decode=form.decode,
    )


def array_element(hint: Any) -> Any:
    """The element type of `NDArray[X]`, float32 if it names none, and `None` if the hint is not for an array."""
    origin, arguments = get_origin(hint) or hint, get_args(hint)
    if origin is np.ndarray:
        arguments = get_args(arguments[1]) if len(arguments) == 2 else ()
    elif get_origin(getattr(origin, "__value__", None)) is not np.ndarray:
        return None
    is_named = arguments and isinstance(arguments[0], type) and arguments[0] not in (Any, np.floating)
    return arguments[0] if is_named else np.float32


def vector_form(hint: Any, vector: Vector) -> Form:
    for setting in (vector.dims, vector.m or 0, vector.ef_construction or 0):
        if not isinstance(setting, int | np.integer) or not 0 <= setting < 2**32:
            raise SchemaError(f"{setting!r} is out of range in {vector}")
    choices = get_args(hint) if is_union(hint) else (hint,)
    first = next(choice for choice in choices if choice is not types.NoneType)
    if first in SCALARS:
        raise SchemaError(f"a vector's type is NDArray[np.float32] or the like, not {first.__name__}")
    element = array_element(first) or next(iter(get_args(first)), float)
    is_integer = isinstance(element, type) and issubclass(element, int | np.integer)
    kind = ("list", ("int32" if is_integer else "float32", None))
    return Form(("optional", kind) if types.NoneType in choices else kind)


@dataclass(frozen=True)
class Reader:
    """Reads the type of one field, whose markers may say what its numbers are."""

    dtype: str | None
    ref: Ref | None
    outer: tuple[type, ...]

    def form(self, hint: Any) -> Form:
        hint, markers = unmarked(hint)
        if markers:
            raise SchemaError(f"{markers[0]} belongs on the whole field, as in Annotated[list[int], ...]")
        origin = get_origin(hint) or hint
        arguments = get_args(hint) or IMPLIED_ARGUMENTS.get(origin, ())
        if is_union(hint) and len(arguments) == 2 and types.NoneType in arguments:
            return optional_form(*self.form(arguments[arguments[0] is types.NoneType]))
        if origin in SEQUENCES and arguments and arguments[1:] == ((...,) if origin is tuple else ()):
            return sequence_form(SEQUENCES[origin], self.form(arguments[0]))
        if origin in (dict, abc.Mapping) and len(arguments) == 2 and arguments[0] is str:
            return map_form(*self.form(arguments[1]))
        if origin in (dict, abc.Mapping) and len(arguments) == 2 and arguments[0] is int:
            return integer_map_form(*self.form(arguments[1]))
        if element := array_element(hint):
            return Form(("list", self.form(element).kind), functools.partial(np.asarray, dtype=element))
        if hasattr(hint, "__supertype__"):
            return self.form(hint.__supertype__)
        if self.ref:
            if hint is not int:
                raise SchemaError("a reference holds ids, so its type is int, int | None, list[int] or set[int]")
            return Form(("ref", collection_name(self.ref.target)))
        if self.dtype:
            if hint not in (int, float) or not self.dtype.removeprefix("u").startswith(hint.__name__):
                raise SchemaError(f"{hint!r} cannot be stored as {self.dtype}")
            return Form((self.dtype, None))
        return self.single(hint)

    def single(self, hint: Any) -> Form:
        if get_origin(hint) is Literal and all(isinstance(choice, str) for choice in get_args(hint)):
            return Form(("enum", list(get_args(hint))))
        if hint is Any:
            return Form(("any", None))
        if hint is UUID:
            return Form(("uuid", None), uuid_of)
        if hint is date:
            return Form(("date", None), datetime.date)
        if is_dataclass(hint):
            return struct_form(hint, *members(hint, self.outer))
        if isinstance(hint, type):
            if hint in SCALARS:
                return Form((SCALARS[hint], None))
            if issubclass(hint, enum.Enum):
                return Form(("enum", [variant.name for variant in hint]), functools.partial(variant_of, hint))
            if issubclass(hint, np.number | np.bool_):
                return Form((hint.__name__.rstrip("_"), None), hint)
        raise SchemaError(
            f"Nearbox cannot store {hint!r}; use bool, int, float, str, bytes, datetime, date, timedelta, UUID, an "
            "Enum, a dataclass, Any for what JSON can hold, or list[X], set[X], dict[str, X], dict[int, X] or X | None "
            "of these, or mark the field with Skip"
        )


def variant_of(cls: type[enum.Enum], name: str) -> enum.Enum:
    if name not in cls.__members__:
        raise SchemaError(f"a stored object has the variant `{name}`, which {cls.__name__} lacks; add it")
    return cls[name]


def uuid_of(text: str) -> UUID:
    try:
        return UUID(text)
    except ValueError:
        raise SchemaError(f"a stored object has {reprlib.repr(text)} for a UUID; declare it as str") from None


def integer_of(key: str) -> int:
    """Were "07" read as 7, it could take the place of "7"."""
    if not re.fullmatch("0|-?[1-9][0-9]{0,38}", key):
        raise SchemaError(f"a stored object has {reprlib.repr(key)} for an integer key; declare the keys as str")
    return int(key)


def optional_form(kind: Kind, decode: Decoder | None) -> Form:
    return Form(("optional", kind), (lambda value: None if value is None else decode(value)) if decode else None)


def map_form(kind: Kind, decode: Decoder | None) -> Form:
    return Form(("map", kind), (lambda value: {key: decode(value[key]) for key in value}) if decode else None)


def integer_map_form(kind: Kind, decode: Decoder | None) -> Form:
    def decode_entries(entries: dict[str, Any]) -> dict[int, Any]:
        keys = sorted(map(integer_of, entries))
        return {key: decode(entries[str(key)]) if decode else entries[str(key)] for key in keys}

    return Form(("integer map", kind), decode_entries)


def sequence_form(container: type, element: Form) -> Form:
    if container in (set, frozenset) and element.kind in (("any", None), ("optional", ("any", None))):
        raise SchemaError("a set cannot hold free-form values, which may be lists and dicts; use list[Any]")

    def decode(items: Any) -> Any:
        # A list of 32-bit numbers is read as an array, and a plain `int` or `float` may be stored as those.
        plain = items.tolist() if isinstance(items, np.ndarray) else items
        return container(map(element.decode, plain) if element.decode else plain)

    is_ready = container is list and not element.decode and element.kind[0] in ("text", "ref", "int64", "float64")
    return Form(("set" if container in (set, frozenset) else "list", element.kind), None if is_ready else decode)


def struct_form(cls: type, fields: list[FieldSpec], skipped: list[dataclasses.Field[Any]]) -> Form:
    def decode(values: dict[str, Any]) -> Any:
        instance: object = object.__new__(cls)
        for field in fields:
            if field.name not in values:
                raise SchemaError(f"{cls.__name__}.{field.name} is no longer stored; open the collection again")
            value = values[field.name]
            object.__setattr__(instance, field.source.name, field.decode(value) if field.decode else value)
        for source in skipped:
            object.__setattr__(instance, source.name, default_of(source))
        return instance

    return Form(("struct", fields), decode)
