"""A value means the same as a field, a dict's entry, a column's cell and a filter's parameter."""

import copy
import enum
import pickle
import random
from dataclasses import dataclass, make_dataclass
from datetime import UTC, date, datetime, timedelta, timezone
from typing import Annotated, Literal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from models import Album, Photo

import nearbox
from nearbox import Index, errors


class Source(enum.StrEnum):
    WEB = "web"
    APP = "app"


class Crossed(enum.StrEnum):
    """Each member's value is the other's name, so a mix-up gives a wrong answer and no error."""

    A = "B"
    B = "A"


class Level(enum.IntEnum):
    LOW = 1
    HIGH = 2


class Colour(enum.Enum):
    RED = 1
    BLUE = 2


class Access(enum.Flag):
    READ = 1


@dataclass(frozen=True)
class Visit:
    label: str
    side: Crossed


def holder(hint):
    return make_dataclass("Holder", [("value", hint), ("id", int, 0)])


def collection(hint):
    return nearbox.in_memory().collection(holder(hint))


def zone(hours):
    return timezone(timedelta(hours=hours))


def any_time(rng):
    clock = rng.choice([datetime.min, datetime.max, datetime(1970, 1, 1) + timedelta(seconds=rng.uniform(-4e9, 4e9))])
    return clock.replace(tzinfo=zone(rng.choice([0, -5, 5.5, 23.99, -23.99])))


def nano_time(rng):
    return pd.Timestamp(1_700_000_000_000_000_000 + rng.randrange(3000), tz="UTC")


SCALARS = [
    (bool, lambda rng: rng.choice([True, False, np.True_])),
    (int, lambda rng: rng.choice([-(2**63), 2**53 + 1, 2**53, np.int8(1), 2.0, *Level])),
    (float, lambda rng: rng.choice([0.1, -0.0, float("inf"), np.float32(0.5), 3, Level.HIGH])),
    (str, lambda rng: rng.choice(["", "WEB", "it's ?", np.str_("web"), *Source, *Crossed])),
    (bytes, lambda rng: rng.choice([b"", b"\0", bytearray(b"\xff")])),
    (datetime, any_time),
    (datetime, nano_time),
    (date, lambda rng: rng.choice([date.min, date.max, date(2020, 2, 29)])),
    (timedelta, lambda rng: rng.choice([timedelta.max, timedelta(0), timedelta(seconds=rng.random())])),
    (timedelta, lambda rng: pd.Timedelta(rng.randrange(3000))),
    (Colour, lambda rng: rng.choice(list(Colour))),
    (Crossed, lambda rng: rng.choice(list(Crossed))),
    (Level, lambda rng: rng.choice(list(Level))),
    (Literal["web", "app"], lambda rng: rng.choice(["web", *Source])),
    (Visit, lambda rng: Visit(rng.choice(list(Crossed)), rng.choice(list(Crossed)))),
]


def any_type(rng, levels=2):
    """A type, and what draws its values."""
    shape = rng.choice(["scalar", "scalar", "optional", "list", "map"]) if levels else "scalar"
    if shape == "scalar":
        return rng.choice(SCALARS)
    hint, draw = any_type(rng, levels - 1)
    if shape == "optional":
        return hint | None, lambda rng: draw(rng) if rng.random() < 0.7 else None
    if shape == "list":
        return list[hint], lambda rng: [draw(rng) for _ in range(rng.randrange(3))]
    return dict[str, hint], lambda rng: {key: draw(rng) for key in rng.sample(list(Source), rng.randrange(3))}


@pytest.mark.parametrize("seed", range(200))
def test_what_is_accepted_reads_back_equal_and_is_found_by_that_value(seed):
    rng = random.Random(seed)
    hint, draw = any_type(rng)
    is_ordered = hint is not Visit and any(hint is scalar for scalar, _ in SCALARS)
    cls = holder(Annotated[hint, Index()] if is_ordered and seed % 2 else hint)
    store = nearbox.in_memory()
    objects, dicts = store.collection(cls), store.collection("Holder")
    routes = [
        lambda value: objects.put(cls(value)),
        lambda value: objects.put({"value": value}),
        lambda value: objects.put_many([{"value": value}])[0],
        lambda value: objects.load(None, {"value": [value]}).item(),
        lambda value: dicts.put({"value": value}),
        lambda value: dicts.load(None, {"value": [value]}).item(),
    ]
    values = [draw(rng) for _ in range(4)]
    given = {route(value): value for value in values for route in routes}
    for id, value in given.items():
        read = objects.get(id).value
        assert read == value
        if value is not None:
            equal = [other for other in given if given[other] == value]
            for parameter in (value, read, dicts.get(id)["value"]):
                assert objects.ids("value = ?", [parameter]) == equal
                assert dicts.ids(":it = value", {"it": parameter}) == equal
            if is_ordered:
                assert objects.ids("value IN ?", [[value]]) == equal


def test_a_member_of_a_str_enum_removes_only_what_differs_from_it():
    objects = collection(str)
    objects.put_many({"value": member} for member in Source)
    assert objects.remove_where("value != ?", [Source.WEB]) == 1
    assert [obj.value for obj in objects] == ["web"]


@dataclass
class Owner:
    text: str
    side: Crossed
    id: int = 0


@dataclass
class Thing:
    text: str
    side: Crossed
    texts: list[str]
    sides: set[Crossed]
    by_key: dict[str, Crossed]
    visits: list[Visit]
    owner: Annotated[int, nearbox.Ref(Owner)]
    id: int = 0


@pytest.mark.parametrize(
    "where",
    [
        "text = ? AND side = ?",
        "NOT (? != text OR ? <> side)",
        "text BETWEEN ? AND ? AND side BETWEEN ? AND ?",
        "text IN (?) AND side IN (?, ?)",
        "text LIKE ? AND side STARTS WITH ?",
        "texts CONTAINS ? AND ? IN sides",
        "by_key CONTAINS ? AND by_key.B = ?",
        "visits.label = ? AND visits.side = ?",
        "owner.text = ? AND owner.side = ?",
        "owner IN (SELECT id FROM Owner WHERE text = ? AND (side = ?)) AND side = ?",
        "text != 'side = ?' AND \"text\" = ?2 AND `side` = $1",
    ],
)
def test_a_parameter_converts_for_the_field_that_it_meets(where):
    things = (store := nearbox.in_memory()).collection(Thing)
    for it in Crossed:
        owner = store.collection(Owner).put(Owner(it, it))
        things.put(Thing(it, it, [it], {it}, {it: it}, [Visit(it, it)], owner))
    params = [Crossed.A] * (where.count("?") + where.count("$") - where.count("'") // 2)
    assert things.ids(where, params) == [thing.id for thing in next(things.watch(where, params))] == [1]


def test_one_parameter_cannot_mean_two_things():
    things = nearbox.in_memory().collection(Thing)
    with pytest.raises(errors.QueryError, match="once for each"):
        things.find("text = :it OR side = :it", {"it": Crossed.A})


def test_an_object_stands_for_its_id_in_a_field_and_in_a_parameter(store, photos):
    albums = store.collection(Album)
    alps, coast = albums.get_many(albums.put_many([Album("Alps"), Album("Coast")]))
    photos.put_many([Photo("a", album=alps, embedding=np.ones(8)), Photo("b", album=coast, embedding=np.ones(8))])
    assert photos.ids("album IN ?", [[coast]]) == [2]
    assert [hit.id for hit in photos.nearest(np.ones(8), where="album = ?", params=[coast])] == [2]


def test_a_plain_enum_is_compared_with_text_by_its_name_and_is_not_stored_as_text():
    objects = collection(str)
    objects.put_many([{"value": "RED"}, {"value": "LOW"}])
    assert (objects.ids("value = ?", [Colour.RED]), objects.ids("value = ?", [Level.LOW])) == ([1], [2])
    with pytest.raises(errors.InvalidValueError, match="its name or its value"):
        objects.put({"value": Colour.RED})


def test_a_field_that_is_newer_than_the_collection_converts_by_its_type():
    store = nearbox.in_memory([holder(int)])
    dicts = store.collection("Holder")
    newer = store.collection(make_dataclass("Holder", [("side", Crossed), ("text", str), ("id", int, 0)]))
    read = newer.get(dicts.put({"side": Crossed.A, "text": Crossed.A}))
    assert (read.side, read.text) == (Crossed.A, "B")


TABLES = {"polars": pl.DataFrame, "arrow": pa.table, "pandas": lambda it: pa.table(it).to_pandas()}


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
@pytest.mark.parametrize(
    "hint, value",
    [
        (int, 7),
        (bool, True),
        (str, "a"),
        (bytes, b"a"),
        (date, date(2020, 2, 29)),
        (datetime, datetime(2020, 1, 1, 12, tzinfo=UTC)),
        (timedelta, timedelta(days=1)),
        (list[str | None], ["a", None]),
        (list[float], [0.5]),
        (Visit, {"label": "a", "side": "A"}),
    ],
)
def test_a_gap_in_any_table_is_none(table, hint, value):
    objects = collection(hint | None)
    objects.load(None, table({"value": [value, None]}))
    assert [obj.value for obj in objects] == [Visit("a", Crossed.A) if hint is Visit else value, None]


@pytest.mark.parametrize("table", [pl.DataFrame, pa.table])
def test_a_gap_among_numbers_is_neither_nan_nor_a_loss_of_digits(table):
    cls = make_dataclass("Row", [("price", float | None), ("count", int | None), ("id", int, 0)])
    rows = nearbox.in_memory().collection(cls)
    rows.load(None, table({"price": [None, float("nan")], "count": [None, 2**60 + 1]}))
    assert (rows.get(1), rows.get(2).count, rows.ids("price IS NAN")) == (cls(None, None, 1), 2**60 + 1, [2])


@pytest.mark.parametrize(
    "column",
    [
        pa.array([[0.5, None]], pa.list_(pa.float32())),
        pd.Series([[0.5, None]], dtype=pd.ArrowDtype(pa.list_(pa.float64()))),
        pl.Series([[0.5, None]], dtype=pl.List(pl.Float32)),
        pl.Series([[0.5, None]], dtype=pl.Array(pl.Float32, 2)),
    ],
)
def test_a_gap_inside_a_list_of_floats_is_none(column):
    objects = collection(list[float | None])
    objects.load(None, {"value": column})
    assert objects.get(1).value == [0.5, None]


@pytest.mark.parametrize("dtype", [pl.List(pl.Float32), pl.Array(pl.Float64, 8)])
def test_vectors_load_from_polars(photos, dtype):
    base = np.arange(16.0).reshape(2, 8)
    photos.load(None, pl.DataFrame({"url": ["a", "b"], "embedding": pl.Series(base.tolist(), dtype=dtype)}))
    assert np.array_equal([photo.embedding for photo in photos], base)


def test_nan_in_a_pandas_column_stays_nan_in_a_field_of_floats():
    objects = collection(float | None)
    objects.load(None, pd.DataFrame({"value": [float("nan")]}))
    assert objects.ids("value IS NAN") == [1]


@pytest.mark.parametrize("hint", [int, datetime, timedelta, list[np.float32]])
def test_the_gaps_of_pandas_are_none_outside_a_column_too(hint):
    objects = collection(hint | None)
    gap = pd.NaT if hint in (datetime, timedelta) else pd.NA
    assert objects.get(objects.put({"value": gap})).value is None


@pytest.mark.parametrize("series", [pd.Series, pl.Series, pa.array])
def test_a_series_is_a_list(series):
    objects = collection(list[int])
    objects.put_many([{"value": series([3, 1])}, {"value": []}])
    assert (objects.get(1).value, objects.ids("id IN ?", [series([2, 5])])) == ([3, 1], [2])


def test_a_pandas_index_that_is_named_after_a_field_is_a_column(photos):
    frame = pd.DataFrame({"id": [7, 9], "url": ["a", "b"], "year": [1, 2], "row": [0, 1]})
    photos.load(None, frame.set_index(["id", "url", "row"]))
    assert list(photos) == [Photo("a", year=1, id=7), Photo("b", year=2, id=9)]


EXACT = np.array(["2020-01-01T12:00:00.123456789", "2020-01-01T12:00:00.123456"], "M8[ns]")


@pytest.mark.parametrize(
    "column",
    [EXACT, pd.Series(EXACT), pd.Series(EXACT).dt.tz_localize("UTC"), pa.array(EXACT), pl.Series(EXACT)],
    ids=["numpy", "pandas", "pandas with a zone", "arrow", "polars"],
)
def test_a_time_keeps_its_nanoseconds(column):
    objects = collection(datetime)
    objects.load(None, {"value": column})
    read = objects.get(1)
    objects.put(read)
    copies = [pickle.loads(pickle.dumps(read.value)), copy.deepcopy(read.value)]
    for same in (EXACT[0], pd.Timestamp(EXACT[0]), "2020-01-01T12:00:00.123456789Z", read.value, *copies):
        assert objects.ids("value = ?", [same]) == [1]
    plain = datetime(2020, 1, 1, 12, 0, 0, 123456, UTC)
    assert (read.value, repr(read.value), type(objects.get(2).value)) == (plain, repr(plain), datetime)


def test_nanoseconds_survive_inside_a_polars_list_and_in_a_duration():
    lists, lengths = collection(list[datetime]), collection(timedelta)
    lists.load(None, {"value": pl.Series(EXACT).implode()})
    assert [getattr(time, "nanosecond", 0) for time in lists.get(1).value] == [789, 0]
    lengths.load(None, {"value": pl.Series(np.array([1001, 1000], "m8[ns]"))})
    assert lengths.ids("value = ?", [copy.deepcopy(lengths.get(1).value)]) == [1]


def test_the_last_time_west_of_greenwich_reads_back_at_its_offset():
    objects = collection(datetime)
    last = datetime.max.replace(tzinfo=zone(-5))
    objects.put({"value": last})
    assert [obj.value.isoformat() for obj in objects.find("value = ?", [last])] == [last.isoformat()]


@pytest.mark.parametrize(
    "hint, value, message",
    [
        (date, datetime(2020, 1, 1, 12), "time of day"),
        (list[date] | None, [datetime(2020, 1, 1, tzinfo=zone(1))], "time of day"),
        (make_dataclass("Stay", [("since", date)]), {"since": np.datetime64("2020-01-01T12")}, "time of day"),
        (datetime, pd.Timestamp(np.datetime64("20000-01-01", "s")), "years 1 to 9999"),
        (list[np.float32], pl.Series([0.5, None]), "null"),
        (list[np.float32], pa.array([0.5, None]), "null"),
        (Access, Access(0), "no single member"),
        (timedelta, pd.Timedelta(np.timedelta64(10**15, "s")), "at most"),
    ],
)
def test_what_could_not_be_read_back_is_refused(hint, value, message):
    cls = holder(hint)
    objects = nearbox.in_memory().collection(cls)
    for call in (objects.put, lambda it: objects.put(cls(**it)), lambda it: objects.load(None, {"value": [value]})):
        with pytest.raises(errors.InvalidValueError, match=message):
            call({"value": value})
    assert len(objects) == 0
