"""Brings the columns of a batch (sequences, arrays, pandas or Arrow) into a form that the native module walks."""

import itertools
from collections.abc import Iterable, Mapping, Sized
from typing import Any

import numpy as np

from nearbox._model import EntitySpec, default_of, has_default
from nearbox.errors import InvalidValueError

# Converting this many values at a time is as quick as converting all, and keeps memory small.
STEP = 16384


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


def values(column: Any) -> Iterable[Any]:
    """A column's values: as Python's own types, which convert fastest, or as the rows of an array."""
    if hasattr(column, "to_pylist"):
        is_nested = "list" in str(column.type).partition("<")[0] and "float" in str(column.type)
        return list(column.to_numpy(zero_copy_only=False)) if is_nested else list(column.to_pylist())
    if hasattr(column, "notna") and column.ndim == 1:
        # pandas marks a gap with NaN, NaT or NA. Only in a column of numpy floats is NaN a value.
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


def defaults(entity: EntitySpec, given: Iterable[str]) -> dict[str, Iterable[Any]]:
    """Columns for the fields that a batch of new objects leaves out, as the class's constructor would fill them."""
    missing = [field for field in entity.fields if field.name not in given]
    if required := [field.name for field in missing if not has_default(field.source)]:
        raise InvalidValueError(f"{entity.name} has no default for {', '.join(required)}; give a column for each")
    return {field.name: map(default_of, itertools.repeat(field.source)) for field in missing}
