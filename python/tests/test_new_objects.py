"""New objects get fresh ids and their class's defaults, by every route."""

import itertools
import random
from dataclasses import dataclass, field, make_dataclass, replace
from typing import Annotated

import numpy as np
import pytest
from models import Album, Photo

import nearbox
from nearbox import Unique, Vector, errors


def test_ids_counted_from_0_are_refused(store):
    albums = store.collection(Album)
    with pytest.raises(errors.AlreadyExistsError, match="count ids from 1.*index 1"):
        albums.load(None, {"id": [0, 1, 2], "title": ["a", "b", "c"]})
    with pytest.raises(errors.AlreadyExistsError, match="count ids from 1"):
        albums.put_many(Album(title, id) for id, title in enumerate("abc"))
    assert len(albums) == 0


@pytest.mark.parametrize("by", [None, "url"])
def test_an_id_that_was_issued_thousands_of_rows_before_is_refused(photos, by):
    with pytest.raises(errors.AlreadyExistsError, match="id 5 .*index 3000"):
        photos.load(None, {"id": [None] * 3000 + [5], "url": np.arange(3001).astype(str)}, by=by)
    assert len(photos) == 0


def test_given_and_new_ids_mix_where_they_do_not_meet(photos):
    photos.put(Photo("old"))
    assert photos.load(None, {"id": [0, 1, 9, 0], "url": list("abcd")}).tolist() == [2, 1, 9, 10]
    assert photos.put_many([Photo("b"), Photo("e", id=1)], by="url") == [1, 1]


@pytest.mark.parametrize("bad", [{"url": "a"}, {"url": object()}], ids=["by the engine", "in conversion"])
def test_the_objects_before_a_refused_one_stay_in_a_transaction(store, photos, bad):
    with store.write() as tx, pytest.raises(nearbox.NearboxError, match="index 2"):
        tx.collection(Photo).put_many([{"url": "a"}, {"url": "b"}, bad, {"url": "c"}])
    assert [photo.url for photo in photos] == ["a", "b"]


def ticket_class(stars):
    serials = itertools.count(1)
    return make_dataclass(
        "Ticket",
        [
            ("key", Annotated[str, Unique()]),
            ("serial", int, field(default_factory=lambda: next(serials))),
            ("stars", int | None, stars),
            ("id", int, 0),
        ],
    )


class PlainTickets:
    """What the store should hold, worked out with the class's own constructor."""

    def __init__(self):
        self.cls, self.by_id = ticket_class(None), {}

    def put(self, row, by):
        holders = [id for id, ticket in self.by_id.items() if by and ticket.key == row["key"]]
        id = next(iter(holders), row.get("id") or max(self.by_id, default=0) + 1)
        values = row | {"id": id}
        self.by_id[id] = replace(self.by_id[id], **values) if id in self.by_id else self.cls(**values)


@pytest.mark.parametrize("seed", range(100))
def test_only_new_objects_get_defaults_whichever_way_they_come(seed):
    rng, plain = random.Random(seed), PlainTickets()
    # The stored default is that of the first class, and the class in use has another.
    store, cls = nearbox.in_memory([ticket_class(3)]), ticket_class(None)
    store.collection(cls)
    fresh_keys = map(str, itertools.count(100))

    def write(tickets):
        by, has_ids, has_stars = rng.choice([None, "key"]), rng.random() < 0.5, rng.random() < 0.3
        rows = [
            {"key": str(rng.randrange(12)) if by else next(fresh_keys)}
            | ({"id": rng.randrange(1, 20)} if has_ids else {})
            | ({"stars": rng.randrange(5)} if has_stars else {})
            for _ in range(rng.randrange(1, 8))
        ]
        rng.choice(
            [
                lambda: [tickets.put(row, by=by) for row in rows],
                lambda: tickets.put_many(rows, by=by),
                lambda: tickets.load(None, {name: [row[name] for row in rows] for name in rows[0]}, by=by),
            ]
        )()
        for row in rows:
            plain.put(row, by)

    for _ in range(12):
        entity = rng.choice([cls, "Ticket"])
        if rng.random() < 0.5:
            write(store.collection(entity))
        else:
            with store.write() as tx:
                write(tx.collection(entity))
        assert list(store.collection("Ticket")) == [vars(plain.by_id[id]) for id in sorted(plain.by_id)]


def test_a_key_that_repeats_in_a_long_load_is_new_once():
    tickets = nearbox.in_memory().collection(ticket_class(3))
    tickets.load(None, {"key": [str(row % 1500) for row in range(3000)]}, by="key")
    assert [ticket.serial for ticket in tickets] == list(range(1, 1501))


def test_insert_gives_defaults_and_update_none():
    tickets = nearbox.in_memory().collection(ticket_class(3))
    tickets.insert({"id": 5, "key": "a"})
    tickets.update({"id": 5, "key": "b"})
    assert (tickets.get(5).serial, tickets.get(tickets.put({"key": "c"})).serial) == (1, 2)


@dataclass
class Line:
    item: str
    marks: list[str] = field(default_factory=lambda: ["new"])


@dataclass
class Order:
    lines: list[Line]
    by_name: dict[str, Line | None] = field(default_factory=dict)
    embedding: Annotated[list[float], Vector(2)] = field(default_factory=list)
    id: int = 0


def test_a_dict_for_an_embedded_class_gets_its_defaults_and_a_vector_may_be_left_out():
    orders = nearbox.in_memory().collection(Order)
    orders.put({"lines": [{"item": "a"}, {"item": "b", "marks": []}], "by_name": {"c": {"item": "c"}, "d": None}})
    order = orders.get(1)
    assert (order.lines, order.by_name) == ([Line("a"), Line("b", [])], {"c": Line("c"), "d": None})
    assert len(order.embedding) == 0


def test_a_factory_that_raises_undoes_the_batch():
    divisors = iter([1, 0])
    cls = make_dataclass("Row", [("share", float, field(default_factory=lambda: 1 / next(divisors))), ("id", int, 0)])
    rows = nearbox.in_memory().collection(cls)
    with pytest.raises(ZeroDivisionError):
        rows.put_many([{}, {}])
    assert len(rows) == 0


def test_a_dropped_field_has_no_default_any_more():
    store = nearbox.in_memory([ticket_class(3)])
    tickets = store.collection("Ticket")
    with store.write() as tx:
        tx.drop_field("Ticket", "serial")
    assert tickets.get(tickets.put({"key": "a"})) == {"id": 1, "key": "a", "stars": 3}
