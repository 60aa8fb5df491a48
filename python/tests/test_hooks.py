"""A store that skips releases ends as one that took each, whatever names its hooks use."""

import copy
import itertools
from dataclasses import dataclass, make_dataclass
from typing import Annotated

import pytest

import nearbox
from nearbox import Stored, errors


def book(*fields):
    return make_dataclass("Book", [*fields, ("id", int, 0)])


def renamed(hint, former):
    return Annotated[hint, Stored(renamed_from=former)]


def upgrades(tmp_path, first, releases):
    """What the last release reads, for each choice of releases to take on the way. A release is a class and a hook."""
    results = []
    for taken in itertools.product([False, True], repeat=len(releases) - 1):
        path = tmp_path / str(taken)
        with nearbox.open(path, relaxed=True) as store:
            store.collection(type(first)).put(first)
        hooks = {}
        for version, ((cls, hook), is_taken) in enumerate(zip(releases, [*taken, True], strict=True), 1):
            hooks |= {version: hook} if hook else {}
            if is_taken:
                with nearbox.open(path, [cls], migrations=hooks, relaxed=True) as store:
                    read = store.collection(cls).get(1)
        results.append(read)
    return results


def each_book(change):
    """A hook that puts what `change` returns, or else the dict that it has changed."""

    def hook(tx):
        books = tx.collection("Book")
        for row in books:
            books.put(change(row) or row)

    return hook


Named = book(("name", str))
Titled = book(("title", renamed(str, "name")))


def assign(row):
    row["name"] = row["name"].strip()


def with_the_old_class(tx):
    for old in tx.collection(Named):
        tx.put(Named(tx.collection(Named).get(old.id).name.strip(), old.id))


def by_filter_and_columns(tx):
    books = tx.collection("Book")
    rows = books.find("name LIKE ' %'", order_by="-name")
    books.load(
        None, {"id": [row["id"] for row in rows], "name": [books.get(row["id"])["name"].strip() for row in rows]}
    )


TRIMS = {
    "item": each_book(assign),
    "get": each_book(lambda row: row.update(name=row.get("name", "").strip())),
    "pop": each_book(lambda row: {"id": row["id"], "name": row.pop("name", "").strip()}),
    "in": each_book(lambda row: row | {"name": row["name"].strip()} if "name" in row else None),
    "unpacked": each_book(lambda row: {**row, "name": row.setdefault("name", "").strip()}),
    "copies": each_book(lambda row: dict(row, name=copy.deepcopy(row.copy())["name"].strip())),
    "class": with_the_old_class,
    "columns": by_filter_and_columns,
}


@pytest.mark.parametrize("trim", TRIMS.values(), ids=TRIMS)
def test_a_hook_knows_a_field_by_its_former_name(tmp_path, trim):
    assert upgrades(tmp_path, Named(" Emma "), [(Named, trim), (Titled, None)]) == [Titled("Emma", 1)] * 2


@dataclass
class OldPlace:
    town: str


@dataclass
class Place:
    city: Annotated[str, Stored(renamed_from="town")]


Old, New = book(("places", list[OldPlace])), book(("places", list[Place]))


def shout_with_the_old_class(tx):
    for old in tx.collection(Old):
        tx.put(Old([OldPlace(place.town.upper()) for place in old.places], old.id))


def shout_in_place(row):
    for place in row["places"]:
        assert len(place) == 1
        place["town"] = place["town"].upper()


@pytest.mark.parametrize(
    "shout",
    [
        each_book(lambda row: row | {"places": [{**it, "town": it.get("town", "").upper()} for it in row["places"]]}),
        each_book(shout_in_place),
        shout_with_the_old_class,
    ],
    ids=["new dicts", "in place", "class"],
)
def test_a_hook_knows_an_embedded_field_by_its_former_name(tmp_path, shout):
    assert upgrades(tmp_path, Old([OldPlace("Oslo")]), [(Old, shout), (New, None)]) == [New([Place("OSLO")], 1)] * 2


def test_an_older_class_reads_an_embedded_field_that_has_been_renamed():
    store = nearbox.in_memory()
    before = store.collection(Old)
    store.collection(New).put(New([Place("Oslo")]))
    assert store.collection(Old).get(1) == Old([OldPlace("Oslo")], 1)
    with pytest.raises(errors.SchemaError, match="open the collection again"):
        before.get(1)


def test_outside_a_hook_a_dict_has_only_present_names():
    store = nearbox.in_memory([Named])
    store.collection(Titled).put({"name": "Emma"})
    row = store.collection("Book").get(1)
    assert (type(row), row) == (dict, {"id": 1, "title": "Emma"})
    with pytest.raises(errors.InvalidValueError, match="two columns"):
        store.collection("Book").load(None, {"name": ["a"], "title": ["b"]})


def test_a_hook_hands_a_key_to_a_later_hook(tmp_path):
    def convert(source, target, factor):
        def hook(tx):
            each_book(lambda row: row.update({target: round(row[source] * factor)}))(tx)
            tx.drop_field("Book", source)

        return hook

    cents, mills = book(("cents", int)), book(("mills", int))
    releases = [(cents, convert("price", "cents", 100)), (mills, convert("cents", "mills", 10))]
    assert upgrades(tmp_path, book(("price", float))(1.5), releases) == [mills(1500, 1)] * 2


def test_a_hook_hands_a_collection_to_a_later_hook(tmp_path):
    draft = make_dataclass("Draft", [("text", str), ("id", int, 0)])

    def collect(tx):
        tx.collection("Draft").put_many({"text": row["name"] * 2} for row in tx.collection("Book"))

    def use(tx):
        tx.collection("Book").put_many({"id": row["id"], "name": row["text"]} for row in tx.collection("Draft"))
        tx.drop_collection("Draft")

    for skips in (False, True):
        with nearbox.open(tmp_path / str(skips)) as store:
            store.collection(Named).put(Named("a"))
        if not skips:
            nearbox.open(store.path, [Named, draft], migrations={1: collect}).close()
        with nearbox.open(store.path, [Named], migrations={1: collect, 2: use}) as store:
            assert (store.collections(), list(store.collection(Named))) == (["Book"], [Named("aa", 1)])


def test_the_class_that_a_hook_uses_leaves_the_indexes_to_the_present_model(path):
    old = book(("name", Annotated[str, nearbox.Unique()]), ("year", int))
    new = book(("name", str), ("year", Annotated[int, nearbox.Index()]))
    nearbox.open(path, [old]).close()
    hooks = {1: lambda tx: tx.put(old("a", 1), by="name"), 2: lambda tx: None}
    with nearbox.open(path, [new], migrations=hooks) as store:
        assert [(info.indexed, info.unique) for info in store.collection("Book").fields] == [
            (False, False),
            (True, False),
        ]
