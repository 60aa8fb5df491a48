"""Constraints hold whichever class or handle writes."""

import random
from dataclasses import make_dataclass
from typing import Annotated

import pytest

import nearbox
from nearbox import Index, Stored, Unique, Vector, errors


def user(*fields, unique=()):
    return nearbox.entity(unique=unique)(make_dataclass("User", [*fields, ("id", int, 0)]))


Strict = user(("mail", Annotated[str, Unique()]), ("room", int), ("bed", int), unique=[("room", "bed")])
LAX = [
    user(("mail", str), ("room", int), ("bed", int)),
    user(("mail", Annotated[str, Index()]), ("bed", int), ("room", int), ("note", str, "")),
    user(("address", Annotated[str, Stored(renamed_from="mail")]), ("room", int), ("bed", int)),
    "User",
]


def unique_fields(store):
    return [info.name for info in store.collection("User").fields if info.unique]


@pytest.mark.parametrize("seed", range(30))
def test_no_class_gets_a_duplicate_past_one_that_is_in_use(path, seed):
    rng = random.Random(seed)
    mails, places = set(), set()
    with nearbox.open(path, [Strict] if seed % 2 else [], relaxed=True) as store:
        store.collection(Strict)
        for _ in range(25):
            entity = rng.choice([Strict, *LAX])
            mail, place = str(rng.randrange(12)), (rng.randrange(4), rng.randrange(4))
            row = {"mail": mail, "room": place[0], "bed": place[1]}
            try:
                if rng.random() < 0.5:
                    store.collection(entity).put(row)
                else:
                    with store.write() as tx:
                        tx.collection(entity).load(None, {name: [value] for name, value in row.items()})
            except errors.UniqueError:
                assert mail in mails or place in places
            else:
                assert mail not in mails and place not in places
                mails.add(mail)
                places.add(place)
    with nearbox.open(path, [Strict]) as store:
        assert sorted(it.mail for it in store.collection(Strict)) == sorted(mails)


@pytest.mark.parametrize("at_open", [True, False])
def test_a_new_model_takes_a_constraint_off(path, at_open):
    nearbox.open(path, [Strict]).close()
    with nearbox.open(path, [LAX[0]] if at_open else []) as store:
        assert store.collection(LAX[0]).put_many([LAX[0]("a", 1, 1)] * 2) == [1, 2]


def test_a_class_from_an_undone_transaction_adds_no_constraint_later():
    store = nearbox.in_memory([LAX[0]])
    with pytest.raises(ZeroDivisionError), store.write() as tx:
        tx.collection(Strict).put(Strict("a", 1, 1 // 0))
    store.collection(LAX[1])
    assert unique_fields(store) == []


def test_a_vector_index_stays_for_the_class_that_searches_it():
    store = nearbox.in_memory()
    searched = store.collection(user(("face", Annotated[list[float], Vector(2, "l2")])))
    unmarked = store.collection(user(("face", list[float])))
    with pytest.raises(errors.InvalidValueError, match="face"):
        unmarked.put({"face": [1, 2, 3]})
    assert [hit.id for hit in searched.nearest([0, 0])] == []
    assert unmarked.put({"face": [1, 2]}) == searched.nearest([0, 0])[0].id


def test_a_duplicate_is_refused_in_pythons_words():
    users = nearbox.in_memory().collection(Strict)
    with pytest.raises(errors.UniqueError, match="pass by="):
        users.put_many([Strict("a", 1, 1), Strict("a", 2, 2)])
    with pytest.raises(errors.QueryError, match="by= needs"):
        users.put({"mail": "a", "room": 1, "bed": 1}, by="room")


@pytest.mark.parametrize("entity", [Strict, "User"])
def test_leaving_a_required_unique_field_out_twice_is_refused(entity):
    users = nearbox.in_memory([Strict]).collection(entity)
    with pytest.raises(errors.UniqueError, match="mail"):
        users.put({"room": 1, "bed": 1})
        users.put({"room": 2, "bed": 2})
    assert len(users) <= 1


@pytest.mark.parametrize("at_open", [True, False])
def test_a_model_that_is_older_than_a_constraint_leaves_it(path, at_open):
    older = user(("mail", str))
    nearbox.open(path, [older]).close()
    nearbox.open(path, [Strict]).close()
    with nearbox.open(path, [older] if at_open else []) as store:
        store.collection(older)
        assert unique_fields(store) == ["mail"]


def test_a_program_with_fewer_hooks_than_the_store_leaves_its_constraints(path):
    nearbox.open(path, [Strict], migrations={1: lambda tx: None}).close()
    with nearbox.open(path) as store:
        store.collection(LAX[1])
        assert unique_fields(store) == ["mail"]


def test_an_index_is_dropped_unless_a_class_in_use_declares_it(path):
    with nearbox.open(path) as store, store.write() as tx:
        tx.collection(Strict)
        with pytest.raises(errors.SchemaError, match="in use"):
            tx.drop_index(Strict, "room", "bed")
    with nearbox.open(path) as store:
        with store.write() as tx:
            tx.drop_index("User", "room", "bed")
        assert store.collection("User").put_many({"mail": mail, "room": 1, "bed": 1} for mail in "ab") == [1, 2]
