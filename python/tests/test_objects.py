import enum
import pickle
from dataclasses import dataclass, field, make_dataclass, replace
from datetime import UTC, date, datetime, timedelta, timezone
from typing import Annotated, Any, Literal, NewType

import numpy as np
import pytest
from models import Album, Photo
from numpy.typing import NDArray

import nearbox
from nearbox import FullText, Index, Ref, Skip, Stored, Unique, Vector, errors


class Colour(enum.Enum):
    RED = 1
    BLUE = 2


@dataclass(frozen=True)
class Place:
    city: Annotated[str, Stored(name="town")]
    since: date | None = None


@dataclass
class Tree:
    children: list["Tree"]


def holder(hint):
    return make_dataclass("Holder", [("value", hint), ("id", int, field(default=0))])


def round_trip(hint, value):
    cls = holder(hint)
    objects = nearbox.in_memory().collection(cls)
    return objects.get(objects.put(cls(value))).value


@pytest.mark.parametrize(
    "hint, value",
    [
        (bool, True),
        (int, -(2**63)),
        (int, 1111111111111111111),
        (Annotated[int, Stored(dtype="uint64")], 2**64 - 1),
        (np.int16, np.int16(-3)),
        (np.bool_, np.True_),
        (NewType("Metres", float), 0.1),
        (str, "Ölçü\0😀"),
        (bytes, b"\0\xff"),
        (datetime, datetime(1, 1, 1, 0, 0, 0, 1, UTC)),
        (datetime, datetime(9999, 12, 31, 23, 59, 59, 999999, UTC)),
        (date, date(1969, 7, 20)),
        (timedelta, timedelta(days=3, microseconds=1)),
        (Colour, Colour.BLUE),
        (Colour | None, None),
        (Literal["a", "b"], "b"),
        (list[int], [3, 1, 3]),
        (list[float], [0.1]),
        (list[str], []),
        (Annotated[list[int], Stored(dtype="int32")], [1, -2]),
        (list[list[str | None]], [["a", None], []]),
        (tuple[date, ...], (date(2020, 2, 29),)),
        (set[str], {"b", "a"}),
        (dict[str, Colour], {"sky": Colour.BLUE}),
        (list[Place], [Place("Oslo", date(2001, 1, 1)), Place("Rome")]),
    ],
)
def test_a_value_comes_back_equal_and_of_its_type(hint, value):
    found = round_trip(hint, value)
    assert (found, type(found)) == (value, type(value))


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.int32, np.int64, np.uint8])
def test_an_array_field_keeps_its_dtype(dtype):
    found = round_trip(NDArray[dtype], np.array([1, 200], dtype))
    assert (found.tolist(), found.dtype) == ([1, 200], dtype)


@pytest.mark.parametrize(
    "given",
    [
        datetime(2020, 1, 1, 12),
        datetime(2020, 1, 1, 14, tzinfo=timezone(timedelta(hours=2))),
        np.datetime64("2020-01-01T12", "ns"),
        np.datetime64("2020-01-01T12", "s"),
    ],
)
def test_times_are_read_in_utc(given):
    assert round_trip(datetime, given).isoformat() == "2020-01-01T12:00:00+00:00"


def test_frozen_slotted_classes_and_skipped_fields():
    @dataclass(frozen=True, slots=True)
    class Note:
        text: Annotated[str, Stored(name="body")]
        cache: Annotated[list[object], Skip()] = field(default_factory=list)
        id: int | None = None

    store = nearbox.in_memory()
    store.collection(Note).put(Note("milk", [object()]))
    assert list(store.collection(Note)) == [Note("milk", [], 1)]
    assert list(store.collection("Note")) == [{"id": 1, "body": "milk"}]


def test_put_get_and_remove(photos):
    first = photos.put(Photo("a", tags=["x"]))
    others = photos.put_many(Photo(url) for url in "bcd")
    assert [first, *others] == [1, 2, 3, 4]
    photos.put(replace(photos.get(first), year=1999))
    assert photos.get_many([4, 99, -1, np.int64(1)]) == [
        Photo("d", id=4),
        None,
        None,
        Photo("a", year=1999, tags=["x"], id=1),
    ]
    assert (photos.remove(1), photos.remove(1), photos.remove_many(np.array([2, 99]))) == (True, False, 1)
    assert (len(photos), 3 in photos, 2 in photos) == (2, True, False)
    assert photos.remove_all() == 2
    assert photos.put(Photo("a")) == 5


def test_insert_and_update_check_the_id(photos):
    photos.insert(Photo("a", id=7))
    with pytest.raises(errors.AlreadyExistsError):
        photos.insert(Photo("b", id=7))
    with pytest.raises(errors.NotFoundError):
        photos.update(Photo("b", id=8))
    photos.update({"id": 7, "year": 1})
    assert list(photos) == [Photo("a", year=1, id=7)]


def test_a_unique_value_refuses_the_whole_batch_or_replaces_by_key(photos):
    photos.put(Photo("a"))
    with pytest.raises(errors.UniqueError, match="url.*at index 1 of the batch"):
        photos.put_many([Photo("b"), Photo("a")])
    assert photos.put(Photo("a", year=5), by="url") == 1
    assert list(photos) == [Photo("a", year=5, id=1)]


def test_a_composite_unique_index():
    @nearbox.entity("seats", unique=[("row", "number")])
    @dataclass
    class Seat:
        row: str
        number: int
        id: int = 0

    seats = nearbox.in_memory().collection(Seat)
    seats.put_many([Seat("a", 1), Seat("a", 2), Seat("b", 1)])
    with pytest.raises(errors.UniqueError, match="seats"):
        seats.put(Seat("a", 2))


def test_relations_are_checked_followed_and_cleared(store, photos):
    @dataclass
    class Print:
        photo: Annotated[int, Ref(Photo, on_remove="cascade")]
        shown_in: Annotated[list[int], Ref("Album")]
        id: int = 0

    albums, prints = store.collection(Album), store.collection(Print)
    alps, coast = albums.put_many([Album("Alps"), Album("Coast")])
    photos.put_many([Photo("a", album=alps), Photo("b", album=coast)])
    prints.put_many([Print(1, [alps, coast]), Print(2, [])])
    with pytest.raises(errors.RelationError):
        photos.put(Photo("c", album=99))
    with pytest.raises(errors.InvalidValueError, match="put it first"):
        photos.put(Photo("c", album=Album("never stored")))
    assert photos.ids("album.title = 'Coast'") == [2]
    albums.remove(alps)
    photos.remove(2)
    assert (photos.get(1).album, list(prints)) == (None, [Print(1, [coast], 1)])


def test_an_owned_object_goes_with_the_last_of_its_owners_whichever_class_removes_that() -> None:
    owning = holder(Annotated[list[int], Ref(Album, owns=True)])
    store = nearbox.in_memory([owning])
    albums = store.collection(Album)
    albums.put_many(Album(title) for title in "abc")
    store.collection(owning).put_many([owning([1, 2]), owning([2])])
    holders = store.collection(holder(Annotated[list[int], Ref(Album)]))
    assert holders.fields[0].owns
    holders.remove(1)
    assert albums.ids() == [2, 3]
    holders.remove(2)
    assert albums.ids() == [3]


def test_fields_describe_a_stored_collection(store):
    fields = {info.name: info for info in store.collection("Photo").fields}
    assert fields["url"] == nearbox.FieldInfo("url", "String", True, True, None, None)
    assert (fields["embedding"].dims, fields["embedding"].metric) == (8, "l2")


@pytest.mark.parametrize(
    "cls, message",
    [
        (int, "not a dataclass"),
        (Place, "id: int = 0"),
        (holder(complex), "cannot store.*Holder.value"),
        (holder(int | str), "cannot store"),
        (holder(set), "cannot store"),
        (holder(set[Any]), "use list"),
        (holder(dict[float, int]), "cannot store"),
        (holder(Annotated[int, FullText()]), "needs text"),
        (holder(Annotated[str, FullText(stemming="klingon")]), "english"),
        (holder(Annotated[str, Index("page")]), "value.page"),
        (holder(Tree), "contains itself"),
        (holder("Unknown"), "annotations"),
        (holder(Annotated[list[float], Vector(0)]), "dimensions"),
        (holder(Annotated[list[float], Vector(-1)]), "out of range"),
        (holder(Annotated[list[float], Vector(3, "manhattan")]), "metric"),
        (holder(Annotated[list[float], Vector]), "argument"),
        (holder(Annotated[str, Vector(3)]), "vector's type"),
        (holder(list[Annotated[int, Unique()]]), "whole field"),
        (holder(Annotated[str, Ref(Album)]), "holds ids"),
        (holder(Annotated[int, Ref("Absent")]), "Absent"),
        (holder(Annotated[int, Stored(dtype="int7")]), "int7"),
        (holder(Annotated[int, Skip()]), "needs a default"),
    ],
)
def test_a_class_that_cannot_be_stored_is_refused_with_the_reason(cls, message):
    with pytest.raises(errors.SchemaError, match=message):
        nearbox.in_memory([cls])


def test_an_exception_survives_pickling(photos):
    with pytest.raises(errors.QueryError) as caught:
        photos.find("year = = 1")
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (type(copy), str(copy), copy.offset) == (errors.QueryError, str(caught.value), 7)
