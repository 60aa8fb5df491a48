import enum
import json
import uuid
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from models import Note, fill
from numpy.typing import NDArray

import nearbox
from nearbox.errors import InvalidValueError


class Colour(enum.Enum):
    RED = 1


@dataclass
class Size:
    width: int | None
    measured: datetime


@dataclass
class Thing:
    title: Annotated[str, nearbox.Stored(name="name")] = ""
    count: int | None = None
    is_new: bool | None = None
    colour: Colour = Colour.RED
    key: uuid.UUID = uuid.UUID(int=1)
    seen: datetime | None = None
    wait: timedelta = timedelta(seconds=1.5)
    tags: set[str] = field(default_factory=set)
    prices: dict[str, float] = field(default_factory=dict)
    sizes: list[Size] = field(default_factory=list)
    embedding: Annotated[NDArray[np.float32] | None, nearbox.Vector(2)] = None
    id: int = 0


@dataclass
class Loose:
    meta: Any
    id: int = 0


@pytest.fixture
def things():
    things = nearbox.in_memory().collection(Thing)
    sizes = [Size(2**62 + 1, datetime(1, 1, 1, tzinfo=UTC)), Size(None, datetime(2020, 1, 1, tzinfo=UTC))]
    full = Thing("full", 2**62 + 1, True, tags={"b", "a"}, prices={"eur": 0.1}, sizes=sizes, embedding=np.ones(2))
    full.seen = pd.Timestamp("2024-05-01T00:00:00.000000001Z")
    things.put_many([full, Thing("bare")])
    return things


@pytest.mark.parametrize("convert", ["to_arrow", "to_pandas", "to_polars"])
def test_a_table_loads_back_as_the_same_objects(things, convert):
    copy = nearbox.in_memory().collection(Thing)
    copy.load(columns=getattr(things, convert)())
    assert repr(copy.find()) == repr(things.find())
    assert copy.get(1).seen.nanosecond == 1


def test_columns_have_their_stored_types_even_without_values(things):
    empty = things.to_arrow([]).schema
    assert empty == things.to_arrow(things.find("name = 'bare'")).schema
    assert empty.names[:4] == ["id", "name", "count", "is_new"]
    assert (empty.field("count").type, empty.field("embedding").type) == (pa.int64(), pa.list_(pa.float32(), 2))
    assert things.to_pandas()["count"].dtype == "Int64"
    assert things.to_polars(things.get_many([2, 9]))["name"].to_list() == ["bare"]


def test_hits_keep_their_order_and_scores(store, photos):
    hits = photos.nearest(fill(photos, 20)[3], 5)
    frame = photos.to_pandas(hits)
    assert list(zip(frame["id"], frame["_distance"], strict=True)) == [hit[:2] for hit in hits]
    notes = store.collection(Note)
    notes.put(Note("red boots"))
    (hit,) = store.collection("Note").search("boots")
    row = {"id": 1, "_score": hit.score, "_word_score": hit.score, "_distance": None, "text": "red boots"}
    assert store.collection("Note").to_arrow([hit]).to_pylist() == [row]
    with pytest.raises(InvalidValueError, match="different kinds"):
        photos.to_arrow([hits[0], hits[0].object])


def test_free_form_values_keep_their_shapes():
    loose = nearbox.in_memory().collection(Loose)
    values = [{"page": 2**100}, {"tags": ["a", 1]}, "7", 7]
    loose.put_many(Loose(value) for value in values)
    assert loose.to_pandas()["meta"].tolist() == values
    assert [json.loads(text) for text in loose.to_polars()["meta"]] == values
