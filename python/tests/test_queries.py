import sqlite3
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Annotated

import numpy as np
import pytest
from models import Photo, fill

import nearbox
from nearbox import errors


@pytest.mark.parametrize(
    "where, params",
    [
        ("label = 'b'", None),
        ("label = ? AND year >= ?", ("a", 2010)),
        ("year BETWEEN :low AND :high OR NOT label != :label", {"low": 2003, "high": 2005, "label": "c"}),
        ("url LIKE ?", ["1_"]),
        ("label = ?", ["a' OR '1' = '1"]),
    ],
)
def test_filters_order_and_limit_agree_with_sqlite(photos, where, params):
    fill(photos, 100)
    with closing(sqlite3.connect(":memory:")) as sql:
        sql.execute("CREATE TABLE photos (id, url, label, year)")
        sql.executemany("INSERT INTO photos VALUES (?, ?, ?, ?)", [(p.id, p.url, p.label, p.year) for p in photos])
        rows = sql.execute(f"SELECT id FROM photos WHERE {where} ORDER BY year DESC, label, id", params or ())
        expected = [id for (id,) in rows]
    order = ["-year", "label"]
    assert photos.ids(where, params, order_by=order) == expected
    assert [p.id for p in photos.find(where=where, params=params, order_by=order, limit=5, offset=2)] == expected[2:7]
    assert getattr(photos.first(where, params, order_by=order), "id", None) == next(iter(expected), None)
    assert photos.count(where, params) == photos.remove_where(where, params) == len(expected)
    assert len(photos) == 100 - len(expected)


def test_both_ways_to_write_an_order_agree(photos):
    fill(photos, 30)
    expected = [photo.id for photo in sorted(photos, key=lambda photo: (-photo.year, photo.label, photo.id))]
    assert photos.ids(order_by=["year:desc", "label:ASC"]) == photos.ids(order_by=["-year", "label"]) == expected


def test_dates_lists_and_numpy_values_as_parameters():
    @dataclass
    class Event:
        at: Annotated[datetime, nearbox.Index()]
        tags: list[str]
        id: int = 0

    events = nearbox.in_memory().collection(Event)
    events.put_many(Event(datetime(2020, month, 1, tzinfo=UTC), [f"t{month % 2}"]) for month in range(1, 7))
    assert events.ids("at >= ? AND tags CONTAINS ?", [date(2020, 3, 1), np.str_("t1")]) == [3, 5]
    assert events.ids("id IN ?", [np.array([6, 2])]) == [2, 6]
    assert "index" in events.explain("at = ?", [date(2020, 3, 1)])


def test_iteration_keeps_the_state_that_it_began_in(photos):
    fill(photos, 2500)
    walk = iter(photos)
    first = next(walk)
    photos.remove_all()
    photos.put(Photo("new"))
    assert [first.id, *(photo.id for photo in walk)] == list(range(1, 2501))


@pytest.mark.parametrize(
    "arguments, message",
    [
        ({"where": "lable = 'a'"}, "label"),
        ({"where": "label = ?"}, "param"),
        ({"where": "label = ?", "params": "a"}, "list or tuple"),
        ({"where": {"label": "a"}}, "text filter"),
        ({"order_by": "absent"}, "absent"),
        ({"limit": -1}, "limit"),
    ],
)
def test_a_bad_query_says_what_is_wrong(photos, arguments, message):
    with pytest.raises(errors.QueryError, match=message):
        photos.find(**arguments)
