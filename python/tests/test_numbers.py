"""Numbers keep their stored widths, and masked ones never turn into values."""

from dataclasses import dataclass, make_dataclass
from typing import Annotated

import numpy as np
import pytest

import nearbox
from nearbox import Stored, Vector, errors


@dataclass
class Narrow:
    x: np.int16


@dataclass
class Plain:
    x: int


def row(hint):
    return make_dataclass("Row", [("value", hint), ("id", int, 0)])


@pytest.mark.parametrize("moment", ["open", "use", "transaction", "snapshot", "read-only"])
@pytest.mark.parametrize(
    ("narrow", "plain", "value"),
    [
        (np.int32, int, -7),
        (np.uint64, int, 2**64 - 1),
        (np.float32 | None, float | None, 0.5),
        (list[np.int32] | None, list[int] | None, [1, 2]),
        (list[np.float32], list[float], [0.5, 2.0]),
        (dict[str, np.uint8], dict[str, int], {"a": 1}),
        (Narrow, Plain, Plain(3)),
    ],
)
def test_a_plain_number_keeps_the_stored_width(path, narrow, plain, value, moment):
    narrow, plain = row(narrow), row(plain)
    with nearbox.open(path) as store:
        store.collection(narrow).put({"value": value})
    at_open = [plain] if moment in ("open", "read-only") else []
    with nearbox.open(path, at_open, read_only=moment == "read-only") as store:
        if moment == "transaction":
            with store.write() as tx:
                tx.put(plain(value))
        read = (store.read() if moment == "snapshot" else store).collection(plain).get(1).value
        assert (type(read), read) == (type(value), value)
    # Narrowing is refused, so this fails if the field was widened.
    nearbox.open(path, [narrow]).close()


def test_only_a_named_width_widens():
    store = nearbox.in_memory([row(np.int32)])
    with pytest.raises(errors.InvalidValueError, match="i32"):
        store.collection(row(int)).put({"value": 2**40})
    rows = store.collection(row(Annotated[int, Stored(dtype="int64")]))
    assert rows.get(rows.put({"value": 2**40})).value == 2**40


def test_a_masked_number_is_a_gap():
    gappy = np.ma.array([1.0, 2.0], mask=[False, True])
    lists = nearbox.in_memory().collection(row(list[float | None]))
    assert lists.get(lists.put({"value": gappy})).value == [1.0, None]


def test_a_vector_with_masked_elements_is_refused():
    gappy = np.ma.array([1.0, 2.0], mask=[False, True])
    rows = nearbox.in_memory().collection(row(Annotated[np.ndarray, Vector(2, "l2")]))
    for call in (lambda: rows.put({"value": gappy}), lambda: rows.load(gappy[None]), lambda: rows.nearest(gappy)):
        with pytest.raises(errors.InvalidValueError, match="masked"):
            call()
    assert rows.get(rows.put({"value": np.ma.array([1.0, 2.0])})).value.tolist() == [1, 2]
