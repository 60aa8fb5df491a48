import pickle
from dataclasses import dataclass, field, make_dataclass
from typing import Annotated

import numpy as np
import pytest
from models import DIMS, Album, Photo, Point, fill, vectors
from numpy.typing import ArrayLike, NDArray

import nearbox
from nearbox import Vector, errors

DISTANCES = {
    "l2": lambda base, query: np.linalg.norm(base - query, axis=1),
    "cosine": lambda base, query: 1 - base @ query / np.linalg.norm(base, axis=1) / np.linalg.norm(query),
    "dot": lambda base, query: -(base @ query),
}


@pytest.mark.parametrize("metric", DISTANCES)
def test_search_agrees_with_brute_force(metric):
    cls = make_dataclass("Item", [("vector", Annotated[np.ndarray, Vector(16, metric)]), ("id", int, field(default=0))])
    items, base, queries = nearbox.in_memory().collection(cls), vectors(2000, 16), vectors(30, 16, seed=2)
    items.load(base)
    every = np.array([DISTANCES[metric](base, query) for query in queries])
    truth = every.argsort()[:, :10] + 1
    assert np.array_equal(items.nearest_many(queries, 10, exact=True)[0], truth)
    ids, distances = items.nearest_many(queries, 10, ef=200)
    assert (ids.dtype, distances.dtype, ids.shape, distances.shape) == (np.int64, np.float32, (30, 10), (30, 10))
    assert np.mean([np.isin(found, true).mean() for found, true in zip(ids, truth, strict=True)]) > 0.95
    assert np.allclose(distances, np.take_along_axis(every, ids - 1, 1), atol=1e-4)
    hits = items.nearest(queries[0], 10, ef=200)
    assert [hit.id for hit in hits] == [hit.object.id for hit in hits] == ids[0].tolist()
    assert np.allclose([hit.distance for hit in hits], distances[0])
    assert np.array_equal([hit.object.vector for hit in hits], base[ids[0] - 1])


@pytest.mark.parametrize("recall", [0.9, 0.99, 1])
def test_every_search_takes_a_recall(photos, recall):
    base = fill(photos, 2000)
    truth = np.array([DISTANCES["l2"](base, query).argsort()[:11] + 1 for query in base[:50]])

    def share(found, true):
        return np.mean([np.isin(ids, right).mean() for ids, right in zip(found, true, strict=True)])

    singly = [[hit.id for hit in photos.nearest(query, recall=recall)] for query in base[:50]]
    alike = [[hit.id for hit in photos.nearest_to(id, recall=recall)] for id in range(1, 51)]
    assert share(singly, truth[:, :10]) >= recall
    assert share(alike, truth[:, 1:]) >= recall
    assert share(photos.nearest_many(base[:50], recall=recall)[0], truth[:, :10]) >= recall


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"recall": 0.9, "ef": 50}, "`recall` and `ef`"),
        ({"recall": 1, "exact": True}, "`recall` and `exact`"),
        ({"recall": 95}, "recall of 95 .* at most 1"),
        ({"recall": 0}, "above 0"),
        ({"recall": float("nan")}, "recall of NaN"),
    ],
)
def test_a_bad_recall_says_what_is_wrong(photos, options, message):
    base = fill(photos, 3)
    for search, target in [(photos.nearest, base[0]), (photos.nearest_to, 1), (photos.nearest_many, base)]:
        with pytest.raises(errors.QueryError, match=message):
            search(target, **options)


def test_exact_overrides_ef(photos):
    base = fill(photos, 300)
    expected = DISTANCES["l2"](base, base[0]).argsort()[:10] + 1
    assert [hit.id for hit in photos.nearest(base[0], ef=1, exact=True)] == expected.tolist()


def test_a_small_index_has_no_measured_recall(store, photos):
    fill(photos, 3)
    collections = store.stats().collections
    assert collections["Photo"].measured_recall == {"embedding": None}
    assert collections["Album"].measured_recall == {}


def test_a_large_index_reports_the_recall_that_it_measured(path):
    with nearbox.open(path, [Point]) as store:
        store.collection(Point).load(vectors(6000, 64))
    with nearbox.open(path, read_only=True) as store:
        assert 0.95 <= store.stats().collections["Point"].measured_recall["vector"] <= 1


def test_stats_count_the_columns_that_filtered_searches_build(store, photos):
    base = fill(photos, 3000)
    assert store.stats().collections["Photo"].filter_column_bytes == 0
    for year in range(2000, 2010):
        photos.nearest(base[0], where="year > ?", params=[year])
    assert store.stats().collections["Photo"].filter_column_bytes > 0


def test_collection_stats_can_be_made_from_four_sizes_and_hashed():
    assert len({nearbox.CollectionStats(1, 2, 3, 4), nearbox.CollectionStats(1, 2, 3, 4)}) == 1


def test_a_filter_gives_the_nearest_that_match(photos):
    base = fill(photos, 300)
    expected = [row + 1 for row in DISTANCES["l2"](base, base[0]).argsort() if row % 3 == 1][:4]
    assert [hit.id for hit in photos.nearest(base[0], 4, where="label = ?", params=["b"], ef=100)] == expected
    assert photos.nearest_many(base[:1], 4, where="label = 'b'", ef=100)[0].tolist() == [expected]


def test_nearest_to_leaves_the_object_out_and_max_distance_cuts_off(photos):
    base = fill(photos, 50)
    distances = DISTANCES["l2"](base, base[0])
    order = distances.argsort()
    cut = distances[order[3:5]].mean()
    assert [hit.id - 1 for hit in photos.nearest_to(1, 10, max_distance=cut)] == order[1:4].tolist()


def test_a_hit_unpacks_prints_and_pickles(photos):
    base = fill(photos, 1)
    id, distance, photo = hit = pickle.loads(pickle.dumps(photos.nearest(base[0])[0]))
    assert (id, distance, photo.embedding.tolist(), type(hit)) == (1, 0, base[0].tolist(), nearbox.Hit)
    assert repr(hit).startswith("nearbox.Hit(id=1, distance=0.0, object=Photo(")


def test_a_short_row_is_filled_with_minus_one_and_infinity(photos):
    base = fill(photos, 2)
    photos.put(Photo("without a vector"))
    ids, distances = photos.nearest_many(base, 4)
    assert ids.tolist() == [[1, 2, -1, -1], [2, 1, -1, -1]]
    assert np.isposinf(distances).tolist() == [[False, False, True, True]] * 2
    assert photos.nearest_many(np.empty((0, DIMS)), 3)[0].shape == (0, 3)
    assert photos.nearest_many(base, 0)[0].shape == (2, 0)


@pytest.mark.parametrize("threads", [None, 1, 2, 10**9])
def test_rows_keep_their_order_in_a_large_batch(photos, threads):
    base, rows = fill(photos, 30), np.random.default_rng(3).integers(30, size=4500)
    assert np.array_equal(photos.nearest_many(base[rows], 1, threads=threads)[0][:, 0], rows + 1)


def test_field_chooses_among_several_vectors():
    @dataclass
    class Product:
        image: Annotated[ArrayLike, Vector(2, "l2")]
        counts: Annotated[NDArray[np.int32], Vector(2, "l2")]
        id: int = 0

    products = nearbox.in_memory().collection(Product)
    products.load([[0, 0], [9, 9]], {"counts": np.array([[2**24 + 1, 0], [0, 0]])}, field="image")
    assert products.get(1).counts.tolist() == [2**24 + 1, 0]
    assert products.nearest([0, 0], 1, field="image")[0].id == 1
    assert products.nearest([0, 0], 1, field="counts")[0].id == 2
    assert products.nearest_many([[0, 0]], 1, field="counts")[0].tolist() == [[2]]
    with pytest.raises(errors.QueryError, match="image, counts"):
        products.nearest([0, 0], 1)


def test_a_bad_search_says_what_is_wrong(store, photos):
    base = fill(photos, 3)
    with pytest.raises(errors.InvalidValueError, match="8.*3|3.*8"):
        photos.nearest([1, 2, 3])
    with pytest.raises(errors.InvalidValueError, match="1-D"):
        photos.nearest(base)
    with pytest.raises(errors.InvalidValueError, match="2-D"):
        photos.nearest_many(base[0])
    with pytest.raises(errors.QueryError, match="threads"):
        photos.nearest_many(base, threads=0)
    with pytest.raises(errors.LimitError):
        photos.nearest_many(base, 2**40)
    with pytest.raises(errors.QueryError, match="no vector index"):
        store.collection(Album).nearest(base[0])


def test_an_object_without_a_vector_is_stored_and_never_found():
    cls = make_dataclass("Row", [("value", Annotated[np.ndarray, nearbox.Vector(2, "l2")]), ("id", int, 0)])
    rows = nearbox.in_memory().collection(cls)
    ids = rows.put_many([{}, {"value": [1, 2]}])
    assert rows.ids() == ids
    assert rows.get(ids[0]).value.size == 0
    assert [hit.id for hit in rows.nearest([0, 0])] == ids[1:]


@pytest.mark.parametrize("exact", [False, True])
def test_ties_go_by_id_so_that_pages_of_hits_do_not_overlap(photos, exact):
    photos.load(np.ones((3000, DIMS)), {"url": np.arange(3000).astype(str)})
    pages = [photos.nearest(np.ones(DIMS), k, exact=exact)[-10:] for k in (10, 20, 30, 40)]
    assert [hit.id for page in pages for hit in page] == list(range(1, 41))
    assert photos.nearest_many(np.ones((2, DIMS)), 40, exact=exact)[0].tolist() == [list(range(1, 41))] * 2
