"""Word search against SQLite's FTS5, and hybrid search against a fusion in plain Python."""

import pickle
import random
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, make_dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pytest
from models import Album, vectors
from numpy.typing import NDArray

import nearbox
from nearbox import Collection, FullText, Index, Scored, Vector, errors

WORDS = [first + second + third for first in "bdk" for second in "aeiou" for third in ("l", "m", "ra", "sto")]
TEXTS = 600


@dataclass
class Doc:
    text: Annotated[str, FullText()]
    shelf: Annotated[int, Index()] = 0
    vector: Annotated[NDArray[np.float32] | None, Vector(8, "l2")] = None
    id: int = 0


@dataclass
class Product:
    name: Annotated[str, FullText]
    about: Annotated[str | None, FullText(stemming="english")] = None
    colour: Annotated[NDArray[np.int32] | None, Vector(2, "l2")] = None
    shape: Annotated[NDArray[np.float32] | None, Vector(2, "l2")] = None
    id: int = 0


def random_text(rng: random.Random) -> str:
    """A few words are in most texts, and most words in few."""
    return " ".join(rng.choices(WORDS, [1 / rank for rank in range(1, len(WORDS) + 1)], k=rng.randrange(20)))


def ids(hits: list[Scored[Any]]) -> list[int]:
    return [hit.id for hit in hits]


@pytest.fixture(scope="module")
def docs() -> Collection[Doc]:
    """A corpus that was loaded, and then changed in several commits."""
    rng = random.Random(1)
    docs = nearbox.in_memory().collection(Doc)
    docs.load(vectors(TEXTS), {"text": [random_text(rng) for _ in range(TEXTS)], "shelf": np.arange(TEXTS) % 7})
    for _ in range(5):
        docs.remove_many(rng.sample(docs.ids(), 10))
        docs.put_many({"id": id, "text": random_text(rng)} for id in rng.sample(docs.ids(), 10))
    return docs


@pytest.fixture(scope="module")
def fts5(docs: Collection[Doc]) -> Iterator[sqlite3.Connection]:
    with closing(sqlite3.connect(":memory:")) as sql:
        sql.execute("CREATE VIRTUAL TABLE docs USING fts5(text, shelf UNINDEXED)")
        sql.executemany(
            "INSERT INTO docs (rowid, text, shelf) VALUES (?, ?, ?)", [(d.id, d.text, d.shelf) for d in docs]
        )
        yield sql


def scores_of(fts5: sqlite3.Connection, query: str, where: str | None = None) -> dict[int, float]:
    return dict(fts5.execute(f"SELECT rowid, -bm25(docs) FROM docs WHERE docs MATCH ? AND {where or 1}", [query]))


@pytest.mark.parametrize("where", [None, "shelf = 3", "shelf != 3"])
@pytest.mark.parametrize("match, operator", [("any", " OR "), ("all", " AND ")])
def test_the_ranking_is_that_of_fts5(
    docs: Collection[Doc], fts5: sqlite3.Connection, match: Any, operator: str, where: str | None
) -> None:
    rng, compared = random.Random(2), 0
    for _ in range(60):
        words = rng.sample(WORDS[: rng.choice([8, 60])], rng.randint(1, 4))
        expected = scores_of(fts5, operator.join(words), where)
        hits = docs.search(" ".join(words), 10, match=match, where=where)
        # Rounding may order two nearly equal scores either way, so the scores are compared, by rank and by id.
        scores = [hit.score for hit in hits]
        assert scores == pytest.approx(sorted(expected.values(), reverse=True)[:10], rel=1e-9)
        assert scores == pytest.approx([expected[hit.id] for hit in hits], rel=1e-9)
        assert hits == sorted(hits, key=lambda hit: (-hit.score, hit.id))
        compared += len(hits)
    assert compared > 150


@pytest.mark.parametrize(
    "text, match, prefix, query",
    [
        ("bal bam", "all", False, "bal AND bam"),
        ("bara kol", "any", False, "bara OR kol"),
        ("bal bam", "phrase", False, '"bal bam"'),
        ("bal bal bam", "phrase", False, '"bal bal bam"'),
        ("ku", "any", True, "ku*"),
        ("bam de", "all", True, "bam AND de*"),
        ("bal be", "phrase", True, '"bal be"*'),
    ],
)
def test_searches_and_filters_find_the_texts_that_fts5_does(
    docs: Collection[Doc], fts5: sqlite3.Connection, text: str, match: Any, prefix: bool, query: str
) -> None:
    expected = sorted(scores_of(fts5, query))
    assert sorted(ids(docs.search(text, TEXTS, match=match, prefix=prefix))) == expected != []
    assert docs.ids(f"text MATCH {match} {'PREFIX' * prefix} ?", [text], order_by="id") == expected


def test_match_takes_all_words_from_a_parameter_also_in_a_vector_search(docs: Collection[Doc]) -> None:
    expected = {doc.id for doc in docs if {"bel", "dal"} <= set(doc.text.split())}
    assert set(docs.ids("text MATCH ?", ["Bel, DAL!"])) == expected != set()
    assert {
        hit.id for hit in docs.nearest(np.ones(8), TEXTS, where="text MATCH :q", params={"q": "dal bel"})
    } == expected


def test_any_text_is_plain_words_with_case_and_accents_folded() -> None:
    docs = nearbox.in_memory().collection(Doc)
    docs.put_many(Doc(text) for text in ["Crème brûlée", "this AND that", "東京の天気", "part XK-42"])
    found = {"CREME": [1], '"brulee': [1], "AND": [2], "that* (": [2], "天気": [3], "xk-42": [4], "": [], "*\0'": []}
    assert {text: ids(docs.search(text)) for text in found} == found


def test_stemming_is_an_option_of_each_field() -> None:
    store = nearbox.in_memory()
    products = store.collection(Product)
    products.put_many([Product("Boot", "a boot for walking"), Product("Boots")])
    assert ids(products.search("boots", field="name")) == [2]
    assert ids(products.search("boots walked", field="about", match="all")) == [1]
    assert [(info.full_text, info.stemming) for info in products.fields[:3]] == [
        (True, None),
        (True, "english"),
        (False, None),
    ]
    assert store.stats().collections["Product"].text_index_bytes > 0
    with pytest.raises(errors.SchemaError, match="names a language"):
        FullText(stemming=True)


def test_a_hit_is_a_named_tuple_with_its_parts_as_attributes() -> None:
    products = nearbox.in_memory().collection(Product)
    products.put(Product("Boot"))
    [hit] = products.search("boot", field="name")
    id, score, product = hit
    assert (id, score, product, None) == (1, hit.word_score, Product("Boot", id=1), hit.distance)
    copy = pickle.loads(pickle.dumps(hit))
    assert (type(copy), copy, copy.word_score) == (Scored, hit, score)


def test_the_store_a_snapshot_and_a_transaction_each_search_their_own_state(path: Path) -> None:
    with nearbox.open(path) as store:
        docs = store.collection(Doc)
        docs.put_many([Doc("red boots"), Doc("red hat")])
        before = store.read()
        with store.write() as tx:
            tx.collection(Doc).remove(1)
            tx.put(Doc("red red scarf", vector=np.ones(8)))
            assert ids(tx.collection(Doc).search("red")) == [3, 2]
            assert ids(tx.collection(Doc).search("hat", vector=np.ones(8))) == [2, 3]
            assert ids(docs.search("red")) == [1, 2]
        assert (ids(docs.search("red")), ids(before.collection(Doc).search("red"))) == ([3, 2], [1, 2])
    with nearbox.open(path, read_only=True) as store:
        assert [hit.object["text"] for hit in store.collection("Doc").search("red")] == ["red red scarf", "red hat"]


def test_the_marker_indexes_stored_texts_and_holds_until_the_store_closes(path: Path) -> None:
    plain = make_dataclass("Doc", [("text", str), ("id", int, 0)])
    with nearbox.open(path) as store:
        store.collection(plain).put(plain("red boots"))
        docs = store.collection(Doc)
        store.collection(plain).put(plain("boots"))
        assert ids(docs.search("boots")) == [2, 1]
    with nearbox.open(path, [plain]) as store, pytest.raises(errors.QueryError, match="no full-text index"):
        store.collection(plain).search("boots")


@pytest.mark.parametrize("weights, candidates", [(None, None), ((1, 3), 40), ([0.5, 0], 25)])
def test_a_hybrid_search_fuses_its_two_rankings(docs: Collection[Doc], weights: Any, candidates: int | None) -> None:
    for query in vectors(5, seed=3):
        by_words = docs.search("bel dal", candidates or 10, where="shelf < 5")
        by_vector = docs.nearest(query, candidates or 10, where="shelf < 5", exact=True)
        fused: dict[int, float] = {}
        for ranking, weight in zip([by_words, by_vector], weights or (1, 1), strict=True):
            for rank, hit in enumerate(ranking, 1):
                fused[hit.id] = fused.get(hit.id, 0) + weight / (60 + rank)
        hits = docs.search("bel dal", where="shelf < 5", vector=query, weights=weights, candidates=candidates, recall=1)
        assert [hit[:2] for hit in hits] == sorted(fused.items(), key=lambda pair: (-pair[1], pair[0]))[:10]
        word_scores, distances = (dict(hit[:2] for hit in ranking) for ranking in (by_words, by_vector))
        assert [(hit.word_score, hit.distance) for hit in hits] == [
            (word_scores.get(id), distances.get(id)) for id in ids(hits)
        ]


def test_a_hybrid_search_chooses_among_vector_fields() -> None:
    products = nearbox.in_memory().collection(Product)
    products.put_many([Product("a", colour=[0, 0], shape=[9, 9]), Product("a", colour=[9, 9], shape=[0, 0])])
    assert ids(products.search("b", field="name", vector=[1, 1], vector_field="colour")) == [1, 2]
    assert ids(products.search("b", field="name", vector=[1, 1], vector_field="shape")) == [2, 1]
    with pytest.raises(errors.QueryError, match="colour, shape with vector_field="):
        products.search("b", field="name", vector=[1, 1])


@pytest.mark.parametrize("cursor", [lambda hit: hit, lambda hit: [hit.id, hit[1]]], ids=["hit", "pair"])
@pytest.mark.parametrize(
    "method, target, options",
    [
        ("search", "bel dal", {}),
        ("search", "bel dal", {"vector": np.ones(8), "candidates": 100, "recall": 1}),
        ("nearest", np.ones(8), {"exact": True}),
        ("nearest_to", 3, {"exact": True}),
    ],
)
def test_pages_add_up_to_the_whole_ranking(
    docs: Collection[Doc], method: str, target: Any, options: dict[str, Any], cursor: Callable[[Any], Any]
) -> None:
    search = getattr(docs, method)
    hits = search(target, 7, where="shelf = 2", **options)
    while len(hits) <= TEXTS and (page := search(target, 7, where="shelf = 2", after=cursor(hits[-1]), **options)):
        hits += page
    assert [hit[:2] for hit in hits] == [hit[:2] for hit in search(target, TEXTS, where="shelf = 2", **options)]
    assert len(hits) > 21


@pytest.mark.parametrize(
    "options, message",
    [
        ({"text": np.ones(8)}, "call nearest"),
        ({"k": -1}, "k must be"),
        ({"match": "most"}, "any, all or phrase"),
        ({"field": "shelf"}, "no full-text index"),
        ({"after": 3}, r"last hit.*\(id, score\)"),
        ({"after": nearbox.Hit((1, 0.5, None))}, "last hit"),
        ({"after": (1, float("nan"))}, "NaN"),
        ({"weights": (1, 2)}, "give vector="),
        ({"recall": 0.9}, "give vector="),
        ({"vector": np.ones(8), "weights": 2}, "pair of numbers"),
        ({"vector": np.ones(8), "weights": (-1, 1)}, "from 0 up"),
        ({"vector": np.ones(8), "recall": 2}, "recall"),
        ({"vector": np.ones(3)}, "8"),
    ],
)
def test_a_wrong_option_is_refused_with_the_reason(
    docs: Collection[Doc], options: dict[str, Any], message: str
) -> None:
    with pytest.raises((errors.QueryError, errors.InvalidValueError), match=message):
        docs.search(**{"text": "bal"} | options)


def test_the_largest_counts_give_every_hit(docs: Collection[Doc]) -> None:
    assert len(docs.search("bal", 2**64 - 1)) == docs.count("text MATCH 'bal'")
    assert len(docs.search("bal", 2**64 - 1, vector=np.ones(8), candidates=2**64 - 1)) == len(docs)
    assert docs.search("bal", 0) == []


def test_a_search_needs_one_field_to_go_by() -> None:
    store = nearbox.in_memory()
    with pytest.raises(errors.QueryError, match=r"FullText\(\)"):
        store.collection(Album).search("a")
    with pytest.raises(errors.QueryError, match="name, about with field="):
        store.collection(Product).search("a")
