"""Results as tables. Each goes through Arrow, whose types follow the stored ones, even for a column without values."""

import json
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any

from nearbox import _native
from nearbox._native import Hit, Scored
from nearbox.errors import InvalidValueError

if TYPE_CHECKING:
    import pandas
    import pyarrow

# The name of a stored type, and its element's type or its members.
StoredType = tuple[str, Any]
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MICROSECOND = timedelta(microseconds=1)
SCORES: dict[type, list[str]] = {Hit: ["distance"], Scored: ["score", "word_score", "distance"]}
# Arrow has no type for these.
AS_TEXT = ("any", "int128")


class Results:
    """Objects or hits of one collection, as dicts with their stored names and values."""

    def __init__(self, native: "_native.Collection[Any]", results: Iterable[object]) -> None:
        given = [result for result in results if result is not None]
        kinds = {type(result) if type(result) in SCORES else None for result in given}
        if len(kinds) > 1:
            raise InvalidValueError("these are results of different kinds; convert those of one call at a time")
        self.score_names = next((SCORES[kind] for kind in kinds if kind), [])
        self.hits = given
        self.rows = native.plain([result.object if isinstance(result, Hit | Scored) else result for result in given])
        self.types = native.types()

    def to_arrow(self) -> "pyarrow.Table":
        import pyarrow as pa

        columns = {"id": pa.array([row["id"] for row in self.rows], pa.uint64())}
        for name in self.score_names:
            columns[f"_{name}"] = pa.array([getattr(hit, name) for hit in self.hits], pa.float64())
        for name, stored, dims in self.types:
            values = [row.get(name) for row in self.rows]
            unit = "ns" if any(map(_extra_nanos, _times_in(values))) else "us"
            arrow_type = _arrow_type(stored, unit)
            if dims and all(value is None or len(value) == dims for value in values):
                arrow_type = pa.list_(arrow_type.value_type, dims)
            try:
                columns[name] = pa.array([_for_arrow(value, stored, unit) for value in values], arrow_type)
            except OverflowError:
                message = f"`{name}` has a time that Arrow's 64 bits cannot hold; leave its object out"
                raise InvalidValueError(message) from None
        return pa.table(columns)

    def to_pandas(self) -> "pandas.DataFrame":
        import pandas as pd
        import pyarrow as pa

        table = self.to_arrow()
        frame = table.to_pandas()
        stored_types = {name: stored for name, stored, _ in self.types}
        for name, column in zip(table.column_names, table.columns, strict=True):
            # Arrow would give text for these, or floats for the integers beside a null.
            is_nested = pa.types.is_nested(column.type) and not pa.types.is_fixed_size_list(column.type)
            if name in stored_types and (is_nested or stored_types[name][0] in AS_TEXT):
                frame[name] = pd.Series([row.get(name) for row in self.rows], dtype=object)
            elif column.null_count and (pa.types.is_integer(column.type) or pa.types.is_boolean(column.type)):
                nullable = str(column.type).replace("uint", "UInt").replace("int", "Int").replace("bool", "boolean")
                frame[name] = pd.array(column.to_pylist(), dtype=nullable)
        return frame


def _arrow_type(stored: StoredType, unit: str) -> "pyarrow.DataType":
    import pyarrow as pa

    name, inner = stored
    if name == "list":
        return pa.list_(_arrow_type(inner, unit))
    if name == "map":
        return pa.map_(pa.string(), _arrow_type(inner, unit))
    if name == "struct":
        return pa.struct([(member, _arrow_type(of, unit)) for member, of in inner])
    if name == "timestamp":
        return pa.timestamp(unit, "UTC")
    if name == "duration":
        return pa.duration(unit)
    return pa.type_for_alias("string" if name in AS_TEXT else name)


def _for_arrow(value: Any, stored: StoredType, unit: str) -> Any:
    name, inner = stored
    if value is None:
        return None
    if name in AS_TEXT:
        return json.dumps(value, ensure_ascii=False, default=lambda array: array.tolist())
    if name in ("timestamp", "duration"):
        micros = (value - EPOCH if name == "timestamp" else value) // MICROSECOND
        return micros if unit == "us" else 1000 * micros + _extra_nanos(value)
    if name == "list" and isinstance(value, list):
        return [_for_arrow(element, inner, unit) for element in value]
    if name == "map":
        return [(key, _for_arrow(entry, inner, unit)) for key, entry in value.items()]
    if name == "struct":
        return {member: _for_arrow(value.get(member), of, unit) for member, of in inner}
    return value


def _times_in(values: Iterable[object]) -> Iterator[datetime | timedelta]:
    for value in values:
        if isinstance(value, datetime | timedelta):
            yield value
        elif isinstance(value, list | dict):
            yield from _times_in(value.values() if isinstance(value, dict) else value)


def _extra_nanos(time: datetime | timedelta) -> int:
    return getattr(time, "nanosecond" if isinstance(time, datetime) else "nanoseconds", 0)
