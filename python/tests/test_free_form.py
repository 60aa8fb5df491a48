"""Values of any shape: their round trip, what is refused, and filters, sorting and indexes over their paths."""

import enum
import json
import random
import re
from collections.abc import Callable
from dataclasses import dataclass, field, make_dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any
from uuid import UUID

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from models import Album

import nearbox
from nearbox import Collection, Index, Stored, Unique, errors

INTEGERS = [0, 1, -1, 2**31, 2**53 + 1, 2**63, -(2**63) - 1, 2**64, 2**127, -(2**127), 2**128 - 1]
FLOATS = [0.0, -0.0, 1.0, 0.1, 5e-324, 1.7976931348623157e308, 2.0**64]
TEXTS = ["", "a", "id", "a.b", "0", "Ölçü\0😀", "null"]


class Colour(enum.Enum):
    RED = 1


@dataclass
class Doc:
    value: Any = None
    meta: dict[str, Any] = field(default_factory=dict)
    items: list[Any] = field(default_factory=list)
    id: int = 0


@dataclass
class Indexed:
    meta: Annotated[dict[str, Any], Index("page"), Index("author.name"), Unique("sku")]
    id: int = 0


@pytest.fixture
def docs() -> Collection[Doc]:
    return nearbox.in_memory().collection(Doc)


def random_value(rng: random.Random, depth: int) -> Any:
    match rng.randrange(8 if depth else 5):
        case 0:
            return rng.choice([None, True, False])
        case 1:
            return rng.choice(INTEGERS)
        case 2:
            return rng.choice([-1, 1]) * rng.getrandbits(rng.randrange(1, 127))
        case 3:
            return rng.choice([*FLOATS, rng.gauss(0, 1e6)])
        case 4:
            return rng.choice(TEXTS)
        case 5:
            return [random_value(rng, depth - 1) for _ in range(rng.randrange(4))]
        case _:
            return {key: random_value(rng, depth - 1) for key in rng.sample(TEXTS, rng.randrange(4))}


def spelled(value: Any) -> str:
    """Unlike `==`, this tells True from 1 and from 1.0, and it fails on a type that JSON lacks."""
    return json.dumps(value, sort_keys=True)


def nested(depth: int) -> Any:
    return [nested(depth - 1)] if depth else 1


@pytest.mark.parametrize("seed", range(3))
def test_random_values_read_back_as_they_were_also_by_name_and_after_compaction(path: Path, seed: int) -> None:
    rng = random.Random(seed)
    values = [random_value(rng, 5) for _ in range(300)]
    expected = [spelled([value, {"k": value}, [value]]) for value in values]
    with nearbox.open(path) as store:
        with store.write() as tx:
            ids = tx.collection(Doc).put_many(Doc(value, {"k": value}, [value]) for value in values)
            assert [spelled([doc.value, doc.meta, doc.items]) for doc in tx.collection(Doc).get_many(ids)] == expected
        store.compact()
    with nearbox.open(path) as store:
        assert [spelled([doc.value, doc.meta, doc.items]) for doc in store.collection(Doc)] == expected
        rows = store.collection("Doc")
        assert rows.put_many(rows.find()) == ids
        assert [spelled([row["value"], row["meta"], row["items"]]) for row in rows] == expected
        assert store.verify().objects == len(values)


@pytest.mark.parametrize(
    "hint, stored, value",
    [(dict, dict[str, Any], {"a": [1]}), (list, list[Any], [1, "a"]), (Any | None, Any, None)],
)
def test_a_shorter_hint_is_the_same_type(hint: Any, stored: Any, value: Any) -> None:
    short, full = (make_dataclass("Row", [("value", it), ("id", int, 0)]) for it in (hint, stored))
    rows = nearbox.in_memory().collection(short)
    assert rows.get(rows.put(short(value))).value == value
    assert rows.fields == nearbox.in_memory().collection(full).fields


def test_numpy_values_and_tuples_become_plain_ones(docs: Collection[Doc]) -> None:
    given = (np.int8(-3), np.uint64(2**64 - 1), np.float32(0.5), np.True_, np.str_("a"), np.eye(2), np.arange(2), (1,))
    read = docs.get(docs.put(Doc(given))).value
    assert spelled(read) == spelled([-3, 2**64 - 1, 0.5, True, "a", [[1.0, 0.0], [0.0, 1.0]], [0, 1], [1]])


@pytest.mark.parametrize(
    "misfit, advice",
    [
        (float("nan"), "store None or a str"),
        (np.float32("inf"), "store None or a str"),
        (datetime(2024, 5, 1), "into text"),
        (timedelta(1), "into text"),
        (b"x", "into text"),
        (2**128, "as a str"),
        (-(2**127) - 1, "as a str"),
        ({1: 2}, "convert the keys"),
        ({None: 2}, "convert the keys"),
        ({1, 2}, "not set; convert it"),
        (pd.DataFrame({"a": [1]}), "not DataFrame; convert it"),
        (Decimal(1), "not Decimal; convert it"),
        (UUID(int=1), "not UUID; convert it"),
        (Album("a"), "not Album; convert it"),
        (Colour.RED, "not Colour; convert it"),
        ("\ud800", "surrogate"),
    ],
    ids=ascii,
)
def test_what_json_cannot_hold_is_refused_with_its_path(docs: Collection[Doc], misfit: Any, advice: str) -> None:
    places = {
        "Doc.value.a[1]": Doc(value={"a": [0, misfit]}),
        "Doc.meta.a.b": Doc(meta={"a": {"b": misfit}}),
        "Doc.items[0]": Doc(items=[misfit]),
    }
    for place, doc in places.items():
        with pytest.raises(errors.InvalidValueError, match=re.escape(place)) as caught:
            docs.put(doc)
        assert advice in str(caught.value)
    assert len(docs) == 0


def test_depth_is_capped_and_a_value_that_contains_itself_is_refused(docs: Collection[Doc]) -> None:
    assert docs.get(docs.put(Doc(nested(32)))).value == nested(32)
    loop: dict[str, Any] = {}
    loop["again"] = [loop, loop]
    for value, place in [(nested(33), "Doc.value[0][0]"), (nested(500), "Doc.value[0][0]"), (loop, "value.again[0].")]:
        with pytest.raises(errors.LimitError, match=f"32 deep.*contain itself.*{re.escape(place)}"):
            docs.put(Doc(value))
    assert len(docs) == 1


@pytest.mark.parametrize("table", [dict, pd.DataFrame, pl.DataFrame, pa.table, lambda it: pa.table(it).to_pandas()])
def test_columns_of_lists_and_dicts_load_from_any_table(docs: Collection[Doc], table: Callable[..., Any]) -> None:
    columns = {
        "value": [1.5, None],
        "meta": [{"page": 1, "tags": ["a"]}, {"page": 2, "tags": []}],
        "items": [[1, 2], [3]],
    }
    docs.load(columns=table(columns))
    assert spelled({name: [getattr(doc, name) for doc in docs] for name in columns}) == spelled(columns)


def test_a_pandas_column_may_mix_shapes(docs: Collection[Doc]) -> None:
    values = [1, True, "a", None, [1, {"b": 2**100}], {"c": None}]
    docs.load(columns=pd.DataFrame({"value": values}))
    assert spelled([doc.value for doc in docs]) == spelled(values)


@pytest.mark.parametrize("cls", [Doc, Indexed])
def test_filters_on_paths_agree_with_plain_python(cls: type) -> None:
    rng = random.Random(4)
    metas = [
        {"page": rng.choice([rng.randrange(9), rng.randrange(18) / 2, "5", None, True, [5]])}
        | rng.choice([{}, {"author": "Ann"}, {"author": {"name": rng.choice(["Ann", "Bo"])}}])
        for _ in range(300)
    ] + [{}]
    rows = nearbox.in_memory().collection(cls)
    rows.put_many(cls(meta=meta) for meta in metas)

    def page(meta: dict[str, Any]) -> float:
        return meta["page"] if type(meta.get("page")) in (int, float) else float("nan")

    cases: list[tuple[str, list[Any], Callable[[dict[str, Any]], bool]]] = [
        ("meta.page > ?", [np.int64(3)], lambda meta: page(meta) > 3),
        ("meta.page = ?", [1.0], lambda meta: page(meta) == 1),
        ("meta.page = ?", [True], lambda meta: meta.get("page") is True),
        ("meta.page = ?", [(5,)], lambda meta: meta.get("page") == [5]),
        ("meta.page.0 = ?", [5], lambda meta: meta.get("page") == [5]),
        ("meta.page IN ?", [{2, "5"}], lambda meta: meta.get("page") in (2, "5")),
        ("meta.page IS NULL", [], lambda meta: meta.get("page") is None),
        ("meta.author.name = ?", ["Ann"], lambda meta: meta.get("author") == {"name": "Ann"}),
        ("meta.author = ?", [{"name": "Bo"}], lambda meta: meta.get("author") == {"name": "Bo"}),
    ]
    for where, params, passes in cases:
        assert sorted(rows.ids(where, params)) == [id for id, meta in enumerate(metas, 1) if passes(meta)] != [], where
    by_page = sorted((-page(meta), id) for id, meta in enumerate(metas, 1) if page(meta) >= 0)
    assert rows.ids("meta.page >= 0", order_by="-meta.page") == [id for _, id in by_page]
    assert ("index" in rows.explain("meta.page = 3")) == (cls is Indexed)


def test_sorting_goes_from_null_through_booleans_numbers_text_and_lists_to_dicts(docs: Collection[Doc]) -> None:
    ordered = [None, False, True, -(2**100), 0.5, 2**64, 2**64 + 1, "", "a", [], [1], {}]
    docs.put_many(Doc(value) for value in reversed(ordered))
    assert spelled([doc.value for doc in docs.find(order_by="value")]) == spelled(ordered)


def test_a_unique_path_refuses_twins_exempts_gaps_and_is_a_key() -> None:
    rows = nearbox.in_memory().collection(Indexed)
    assert rows.put_many([Indexed({"sku": 7}), Indexed({}), Indexed({}), Indexed({"sku": "7"})]) == [1, 2, 3, 4]
    with pytest.raises(errors.UniqueError, match="meta.sku"):
        rows.put(Indexed({"sku": 7.0}))
    assert rows.put(Indexed({"sku": 7, "page": 2}), by="meta.sku") == 1
    assert rows.get(1).meta == {"sku": 7, "page": 2}


def test_a_unique_path_holds_against_a_later_class_that_renames_its_field() -> None:
    @nearbox.entity("Indexed")
    @dataclass
    class Lax:
        about: Annotated[dict[str, Any], Stored(renamed_from="meta")]
        id: int = 0

    rows = nearbox.in_memory([Indexed]).collection(Lax)
    with pytest.raises(errors.UniqueError, match="about.sku"):
        rows.put_many([Lax({"sku": 1}), Lax({"sku": 1})])


@pytest.mark.parametrize(
    "hint, value",
    [(int, 3), (str, "a"), (list[np.int32], [1, 2]), (list[np.float32], [0.5]), (dict[str, bool], {"a": True})],
)
def test_a_typed_field_widens_to_a_free_form_one(hint: Any, value: Any) -> None:
    typed, free = (make_dataclass("Row", [("value", it), ("id", int, 0)]) for it in (hint, Any))
    store = nearbox.in_memory()
    store.collection(typed).put(typed(value))
    assert spelled(store.collection(free).get(1).value) == spelled(value)
