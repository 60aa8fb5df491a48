"""Brings the columns of a batch (sequences, arrays, pandas, polars or Arrow) into a form for the native module."""

import itertools
from collections.abc import Container, Iterable, Iterator, Mapping, Sized
from typing import Any, NamedTuple

import numpy as np

from nearbox._model import EntitySpec, has_default
from nearbox.errors import InvalidValueError

# Converting this many values at a time is as quick as converting all, and keeps memory small.
STEP = 16384


class Column(NamedTuple):
    """One column, as `src/input.rs` reads it."""

    name: str
    values: Iterator[Any]
    nan_may_be_gap: bool


def named(table: Any) -> dict[str, Any]:
    """The columns of a mapping, a data frame, an Arrow table or a structured array."""
    if table is None:
        return {}
    if isinstance(table, np.ndarray) and table.dtype.names:
        return {name: table[name] for name in table.dtype.names}
    if hasattr(type(table), "column_names"):
        pairs = [(name, table[name]) for name in table.column_names]
    elif isinstance(table, Mapping) or hasattr(type(table), "columns"):
        pairs = [(name, table[name]) for name in (table if isinstance(table, Mapping) else table.columns)]
    else:
        raise InvalidValueError(f"columns must be a dict of columns or a data frame, not {type(table).__name__}")
    if not all(isinstance(name, str) for name, _ in pairs) or len(dict(pairs)) < len(pairs):
        raise InvalidValueError("each column needs a name of its own, which is a str")
    return dict(pairs)


def has_named_index(table: Any) -> bool:
    """Whether this is a pandas frame whose index has a name, as after `set_index`."""
    return any(name is not None for name in getattr(getattr(table, "index", None), "names", ()))


def index_levels(frame: Any, fields: Container[str]) -> dict[str, Any]:
    """The parts of a pandas frame's index that are named after fields."""
    return {name: frame.index.get_level_values(name) for name in frame.index.names if name in fields}


def length(columns: dict[str, Any]) -> int:
    """The number of rows, which all columns must agree on."""
    for name, column in columns.items():
        is_single = isinstance(column, str | bytes | Mapping | set | frozenset) or getattr(column, "ndim", 1) == 0
        if is_single or not isinstance(column, Sized):
            raise InvalidValueError(f"`{name}` must have a value for each row, and is one {type(column).__name__}")
    lengths = {name: len(column) for name, column in columns.items()}
    if len(set(lengths.values())) != 1:
        raise InvalidValueError(f"a load needs columns of one length, and got {lengths}")
    return max(lengths.values())


def column(name: str, source: Any) -> Column:
    is_pandas_float = hasattr(source, "notna") and getattr(getattr(source, "dtype", None), "kind", None) == "f"
    return Column(name, iter(values(source)), is_pandas_float)


def values(column: Any) -> Iterable[Any]:
    """A column's values: as Python's own types, which convert fastest, or as the rows of an array. A gap is `None`."""
    if hasattr(column, "to_pylist"):
        return arrow_values(column)
    if hasattr(column, "null_count") and hasattr(column, "to_list"):
        return polars_values(column)
    if hasattr(column, "notna") and column.ndim == 1:
        if hasattr(column.dtype, "pyarrow_dtype"):
            return arrow_values(column.array.__arrow_array__())
        # pandas marks a gap with NaN, NaT or NA. Only in a column of numpy floats may NaN be a value.
        if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
            return values(column.to_numpy())
        return list(column.astype(object).where(column.notna(), None))
    if not hasattr(column, "__array__"):
        return itertools.chain(column)
    array = column if isinstance(column, np.ma.MaskedArray) else np.asarray(column)
    # `tolist` would turn a time in nanoseconds into a bare number.
    if array.ndim > 1 or array.dtype.kind in "Mm":
        return iter(array)
    return itertools.chain.from_iterable(array[at : at + STEP].tolist() for at in range(0, len(array), STEP))


def arrow_values(column: Any) -> Iterable[Any]:
    """numpy keeps nanoseconds and is quicker for vectors, but would turn a gap among floats into NaN."""
    if getattr(column.type, "unit", None) == "ns" and not str(column.type).startswith("time64"):
        return itertools.chain(column.to_numpy(zero_copy_only=False))
    if "list" in str(column.type).partition("<")[0] and str(getattr(column.type, "value_type", "")) == "float":
        if not any(chunk.flatten().null_count for chunk in getattr(column, "chunks", [column])):
            return itertools.chain(column.to_numpy(zero_copy_only=False))
    if "map<" in str(column.type):
        return list(column.to_pylist(maps_as_pydicts="strict"))
    return list(column.to_pylist())


def polars_values(series: Any) -> Iterable[Any]:
    """As for Arrow; and polars's own lists would cut times to the microsecond."""
    dtype = series.dtype
    if getattr(dtype, "time_unit", None) == "ns":
        return itertools.chain(series.to_numpy())
    if not dtype.is_nested():
        return list(series.to_list())
    if hasattr(dtype, "fields"):
        members = {field.name: polars_values(series.struct.field(field.name)) for field in dtype.fields}
        rows = zip(series.is_null(), *members.values(), strict=True)
        return (None if is_gap else dict(zip(members, row, strict=True)) for is_gap, *row in rows)
    if not hasattr(dtype, "inner"):
        return list(series.to_list())
    if dtype.inner.is_float():
        lists = series.arr if hasattr(dtype, "size") else series.list
        if not series.null_count() and not lists.contains(None).any():
            return itertools.chain(series.to_numpy())
    if "time_unit='ns'" in str(dtype):
        return (None if items is None else list(polars_values(items)) for items in series)
    return list(series.to_list())


def check_complete(entity: EntitySpec, given: Container[str]) -> None:
    """Refuses columns that the class's constructor could not make objects from."""
    missing = [field for field in entity.fields if not any(name in given for name in [field.name, *field.renamed_from])]
    if required := [field.name for field in missing if not has_default(field.source)]:
        raise InvalidValueError(f"{entity.name} has no default for {', '.join(required)}; give a column for each")
