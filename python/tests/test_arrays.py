import gc
import shutil
import sys
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from models import DIMS, Photo, fill, vectors

import nearbox
from nearbox import errors

FORMS = {
    "float32": lambda a: a,
    "float64": lambda a: a.astype(np.float64),
    "float16": lambda a: a.astype(np.float16),
    "big-endian": lambda a: a.astype(">f4"),
    "integers": lambda a: a.astype(np.int8),
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=1)[:, ::2],
    "reversed": lambda a: a[::-1, ::-1].copy()[::-1, ::-1],
    "unaligned": lambda a: np.frombuffer(b"\0" + a.tobytes(), np.float32, offset=1).reshape(a.shape),
    "lists": lambda a: a.tolist(),
    "list of arrays": list,
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_of_array_loads_and_searches_alike(photos, form):
    base = np.round(vectors(20) * 20)
    ids = photos.load(form(base), {"url": [str(row) for row in range(20)]})
    assert (ids.tolist(), ids.dtype) == (list(range(1, 21)), np.int64)
    assert np.array_equal([photo.embedding for photo in photos], base)
    assert photos.nearest(form(base)[7], 1)[0][:2] == (8, 0)
    assert photos.nearest_many(form(base), 1)[0][:, 0].tolist() == ids.tolist()


@dataclass
class Row:
    name: str | None
    count: int | None
    at: datetime | None
    tags: list[str]
    id: int = 0


NOON = datetime(2020, 1, 1, 12, tzinfo=UTC)
TABLE = {"name": ["a", None], "count": [2**60 + 1, None], "at": [NOON, None], "tags": [["x"], []]}


@pytest.mark.parametrize(
    "table",
    [
        TABLE,
        TABLE | {"at": np.array(["2020-01-01T12", "NaT"], "M8[ns]"), "count": np.ma.array([2**60 + 1, 0], mask=[0, 1])},
        pa.table(TABLE),
        pd.DataFrame(TABLE | {"count": pd.array(TABLE["count"], "Int64")}, index=[9, 3]),
    ],
    ids=["lists", "numpy", "arrow", "pandas"],
)
def test_columns_load_with_their_gaps(table):
    rows = nearbox.in_memory().collection(Row)
    rows.load(columns=table)
    assert list(rows) == [Row("a", 2**60 + 1, NOON, ["x"], 1), Row(None, None, None, [], 2)]


@pytest.mark.parametrize("table", [pa.table, pd.DataFrame])
def test_vectors_load_from_a_column_of_a_table(photos, table):
    base = vectors(3)
    photos.load(columns=table({"url": list("abc"), "embedding": list(base)}))
    assert np.array_equal([photo.embedding for photo in photos], base)


def test_a_load_by_id_or_key_changes_only_its_columns(photos):
    base = fill(photos, 3)
    assert photos.load(columns={"id": [3], "year": [1]}).tolist() == [3]
    assert photos.load(base[:2], {"url": ["2", "new"]}, by="url").tolist() == [3, 4]
    third = photos.get(3)
    assert (third.label, third.year, third.embedding.tolist()) == ("c", 1, base[0].tolist())


def test_an_empty_load_stores_nothing(photos):
    assert photos.load(np.empty((0, DIMS)), {"url": []}).shape == (0,)


@pytest.mark.parametrize("bad, message", [(np.nan, "NaN|finite"), (1e300, "float32")])
def test_a_bad_row_is_named_and_nothing_is_stored(photos, bad, message):
    base = vectors(3000).astype(np.float64)
    base[2500, 1] = bad
    with pytest.raises(errors.InvalidValueError, match=f"({message}).*index 2500"):
        photos.load(base, {"url": np.arange(3000).astype(str)})
    assert len(photos) == 0


@pytest.mark.parametrize(
    "base, columns, message",
    [
        (vectors(2), {"url": ["a"]}, "one length"),
        (vectors(2), {"url": "ab"}, "each row"),
        (vectors(2), {}, "no default for url"),
        (vectors(2), {"url": ["a", "b"], "lable": ["a", "b"]}, "label"),
        (vectors(2), [{"url": "a"}, {"url": "b"}], "dict of columns"),
        (vectors(2, 5), {"url": ["a", "b"]}, "8"),
        (vectors(1)[0], {"url": ["a"]}, "2-D"),
        (vectors(1).astype(complex), {"url": ["a"]}, "real numbers"),
    ],
)
def test_a_misshapen_load_is_refused(photos, base, columns, message):
    with pytest.raises(errors.InvalidValueError, match=message):
        photos.load(base, columns)


def test_vectors_are_read_only(store, photos):
    fill(photos, 1)
    with store.write() as tx:
        uncommitted = tx.collection(Photo).get(1).embedding
    for vector in (photos.get(1).embedding, photos.nearest(np.zeros(DIMS))[0].object.embedding, uncommitted):
        assert vector.dtype == np.float32
        with pytest.raises(ValueError, match="read-only"):
            vector[0] = 1
        with pytest.raises(ValueError):
            vector.setflags(write=True)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_vector_lies_in_the_map_and_keeps_it_for_as_long_as_it_lives(path):
    def mapped():
        lines = [line for line in Path("/proc/self/maps").read_text().splitlines() if str(path) in line]
        return [range(*(int(end, 16) for end in line.split()[0].split("-"))) for line in lines]

    with nearbox.open(path) as store:
        fill(store.collection(Photo), 10)
        vector = store.collection(Photo).get(5).embedding
    del store
    gc.collect()
    assert any(vector.ctypes.data in span for span in mapped())
    del vector
    assert mapped() == []


def test_vectors_outlive_removal_compaction_closing_and_the_files(path):
    store = nearbox.open(path)
    base = fill(store.collection(Photo), 500)
    held = [photo.embedding[1:] for photo in store.collection(Photo)]
    store.collection(Photo).remove_all()
    store.compact()
    store.collection(Photo).load(-base, {"url": np.arange(500).astype(str)})
    store.close()
    del store
    gc.collect()
    shutil.rmtree(path)
    assert np.array_equal(held, base[:, 1:])
