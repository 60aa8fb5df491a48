"""Puts by composite keys and by paths."""

import itertools
import random
from dataclasses import dataclass, field
from typing import Any

import pytest

import nearbox
from nearbox import errors


@nearbox.entity(unique=[("shop", "sku")])
@dataclass
class Offer:
    sku: int | None
    shop: str = "main"
    price: float = 0.0
    id: int = 0


def test_every_way_to_put_takes_a_composite_key_in_any_order() -> None:
    store = nearbox.in_memory()
    offers = store.collection(Offer)
    assert offers.put_many([Offer(1, "a"), Offer(1, "b"), Offer(1, "a", 2)], by=("shop", "sku")) == [1, 2, 1]
    assert offers.put(Offer(1, "b", 3), by=["sku", "shop"]) == 2
    assert offers.load(columns={"sku": [1, 2], "shop": ["a", "a"]}, by=("shop", "sku")).tolist() == [1, 3]
    with store.write() as tx:
        assert tx.put(Offer(2, "a", 4), by=("shop", "sku")) == 3
        assert [tx.put(Offer(None, "a"), by=("shop", "sku")) for _ in range(2)] == [4, 5]
    assert [offer.price for offer in offers] == [2, 3, 4, 0, 0]


def test_a_key_must_be_whole_and_that_of_a_unique_index() -> None:
    offers = nearbox.in_memory().collection(Offer)
    offers.put(Offer(1, price=5))
    with pytest.raises(errors.InvalidValueError, match="lacks `shop`"):
        offers.put({"sku": 1}, by=("shop", "sku"))
    with pytest.raises(errors.InvalidValueError, match="lacks `shop`.*index 1"):
        offers.put_many([Offer(2), {"sku": 1}], by=("shop", "sku"))
    for by in ["sku", ("sku",), ("sku", "price"), ("sku", "absent"), ("sku", "sku"), ()]:
        with pytest.raises(errors.QueryError):
            offers.put(Offer(1), by=by)
    assert list(offers) == [Offer(1, "main", 5, 1)]


@pytest.mark.parametrize("seed", range(4))
def test_only_objects_with_a_new_key_get_a_computed_default(seed: int) -> None:
    serials = itertools.count(1)

    @nearbox.entity(unique=[("shop", "meta.sku")])
    @dataclass
    class Row:
        shop: str
        meta: dict[str, Any]
        serial: int = field(default_factory=lambda: next(serials))
        id: int = 0

    rng = random.Random(seed)
    skus = [1, 1.0, 1.5, 2, "1", None, [1], [1.0], {"a": 1, "b": 2}, {"b": 2.0, "a": 1}]
    rows = nearbox.in_memory().collection(Row)
    keys: list[tuple[str, Any]] = []
    for _ in range(4):
        batch = [(rng.choice("ab"), rng.choice(skus)) for _ in range(12)]
        expected = []
        for key in batch:
            if key[1] is None or key not in keys:
                keys.append(key)
            expected.append(len(keys) if key[1] is None else keys.index(key) + 1)
        given = [{"shop": shop, "meta": {"sku": sku}} for shop, sku in batch]
        assert rows.put_many(given, by=("shop", "meta.sku")) == expected
    assert [row.serial for row in rows] == list(range(1, len(keys) + 1))
