"""UUIDs and the integer keys of dicts, both of which are stored as text."""

from dataclasses import dataclass, field
from typing import Annotated, Any
from uuid import UUID, uuid4

import numpy as np
import pytest

import nearbox
from nearbox import Unique, errors

KEY = UUID("67E55044-10B1-426F-9247-BB680E5FE0C8")


@dataclass
class Stock:
    by_size: dict[int, int] = field(default_factory=lambda: {40: 0})


@dataclass
class Item:
    key: Annotated[UUID, Unique()] = field(default_factory=uuid4)
    related: set[UUID] = field(default_factory=set)
    notes: dict[int, dict[str, Any]] = field(default_factory=dict)
    stock: list[Stock] | None = None
    id: int = 0


def test_they_read_back_with_a_class_and_as_text_without() -> None:
    store = nearbox.in_memory()
    items = store.collection(Item)
    item = Item(KEY, {UUID(int=1)}, {10: {"a": 1}, -2: {}, 2**100: {}, 9: {}}, [Stock({np.int16(7): 1})], 1)
    assert items.get(items.put(item)) == item
    assert list(items.get(1).notes) == [-2, 9, 10, 2**100]
    row = store.collection("Item").get(1)
    assert (row["key"], row["stock"]) == ("67e55044-10b1-426f-9247-bb680e5fe0c8", [{"by_size": {"7": 1}}])
    assert items.get(items.put(row)) == item


def test_they_are_keys_parameters_columns_and_defaults() -> None:
    items = nearbox.in_memory().collection(Item)
    items.load(columns={"key": [uuid4(), KEY], "notes": [{}, {3: {"a": 1}}]})
    assert items.put({"key": KEY, "related": [KEY]}, by="key") == 2
    assert items.get(2) == Item(KEY, {KEY}, {3: {"a": 1}}, None, 2)
    filters = [("key = ?", KEY), ("key IN ?", [KEY]), ("related CONTAINS ?", KEY), ("notes CONTAINS ?", 3)]
    for where, param in [*filters, ("notes = ?", {3: {"a": 1}}), ("notes.3.a = ?", 1)]:
        assert items.ids(where, [param]) == [2], where
    first, second = items.get_many(items.put_many([{}, {"stock": [{}]}]))
    assert first.key != second.key and second.stock == [Stock({40: 0})]


@pytest.mark.parametrize(
    "row, message",
    [
        ({"key": "sku-1"}, "not a UUID.*Item.key"),
        ({"key": str(KEY).upper()}, "not a UUID"),
        ({"related": [KEY.hex]}, "not a UUID"),
        ({"notes": {"a": {}}}, "integers, and `a`"),
        ({"notes": {"07": {}}}, "integers, and `07`"),
        ({"notes": {7: {}, "7": {}}}, "twice"),
        ({"notes": {True: {}}}, "integer of at most 128 bits as a key"),
        ({"notes": {1.5: {}}}, "integer of at most 128 bits as a key"),
        ({"notes": {1: {2: 3}}}, "a str as a key.*Item.notes.1"),
    ],
)
def test_what_would_not_read_back_is_refused(row: dict[str, Any], message: str) -> None:
    with pytest.raises(errors.InvalidValueError, match=message):
        nearbox.in_memory().collection(Item).put(row)


@pytest.mark.parametrize("row", [{"key": "sku-1"}, {"notes": {"07": {}}}])
def test_other_text_that_was_stored_by_name_fails_to_read_with_advice(row: dict[str, Any]) -> None:
    store = nearbox.in_memory([Item])
    store.collection("Item").put(row)
    with pytest.raises(errors.SchemaError, match="declare .* as str"):
        store.collection(Item).get(1)
