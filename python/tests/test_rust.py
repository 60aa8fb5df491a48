"""Both directions between Python and the structs in peer/src."""

import enum
import subprocess
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

import nearbox
from nearbox import FullText, Index, Ref, Stored, Unique, Vector


@dataclass
class Shelf:
    name: Annotated[str, Unique()]
    id: int = 0


class Cover(enum.Enum):
    Soft = 1
    Hard = 2


@dataclass
class Size:
    width: float
    height: float


@dataclass
class Book:
    id: int
    title: Annotated[str, Index()]
    pages: Annotated[int, Stored(dtype="int32")]
    serial: Annotated[int, Stored(dtype="uint64")]
    lent: bool
    rating: float | None
    bought: datetime
    reading_time: timedelta
    thumbnail: bytes
    authors: list[str]
    years: set[int]
    prices: dict[str, float]
    cover: Cover
    size: Size
    shelf: Annotated[int | None, Ref(Shelf)]
    embedding: Annotated[NDArray[np.float32], Vector(3, "l2")]


BOOKS = [
    Book(
        id=n,
        title=f"Ölçü {n}",
        pages=-100 * n,
        serial=2**64 - 1 - n,
        lent=n == 1,
        rating=4.5 if n == 1 else None,
        bought=datetime(2023, 11, 14, 22, 13, 20, n, UTC),
        reading_time=timedelta(seconds=1.5),
        thumbnail=bytes([0, 255, n]),
        authors=["B", "A"],
        years={1999, 2024},
        prices={"eur": 9.5},
        cover=Cover.Hard if n == 1 else Cover.Soft,
        size=Size(0.1, n),
        shelf=1 if n == 1 else None,
        embedding=[n, 0.5, -2],
    )
    for n in (1, 2, 3)
]


def rust(*arguments):
    command = ["cargo", "run", "--quiet", "--package", "nearbox-peer", "--", *arguments]
    return subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, text=True)


def test_python_reads_what_rust_wrote_with_and_without_a_class(path):
    assert rust("write", path).returncode == 0
    with nearbox.open(path, read_only=True) as store:
        assert [replace(book, embedding=book.embedding.tolist()) for book in store.collection(Book)] == BOOKS
        plain = [asdict(book) | {"cover": book.cover.name, "years": sorted(book.years)} for book in BOOKS]
        assert [book | {"embedding": book["embedding"].tolist()} for book in store.collection("Book")] == plain
        hits = store.collection("Book").nearest([9, 0.5, -2], where="shelf.name = 'Hall'")
        assert [(hit.object["title"], hit.distance) for hit in hits] == [("Ölçü 1", 8)]


def test_rust_reads_what_python_wrote(path):
    with nearbox.open(path) as store:
        store.collection(Shelf).put(Shelf("Hall"))
        store.collection(Book).put_many(BOOKS)
    checked = rust("check", path)
    assert checked.returncode == 0, checked.stderr


def test_rust_searches_the_words_and_reads_the_free_form_values_that_python_wrote(path: Path) -> None:
    @dataclass
    class Note:
        text: Annotated[str, FullText(stemming="english")]
        extra: Any
        votes: dict[int, bool]
        replies: Annotated[list[int], Ref("Note", owns=True)]
        id: int = 0

    extra = {"serial": 2**128 - 1, "list": [None, True, 1.0, "a"]}
    with nearbox.open(path) as store:
        store.collection(Note).put_many(
            [Note("Hat", None, {}, []), Note("Walking boots", extra, {9: True, 10: False}, [1])]
        )
    checked = rust("check-notes", path)
    assert checked.returncode == 0, checked.stderr


def test_rust_sees_what_python_changes_without_a_class(path):
    assert rust("write", path).returncode == 0
    with nearbox.open(path) as store:
        books = store.collection("Book")
        originals = books.find()
        books.update({"id": 2, "title": "changed"})
        assert "changed" in rust("check", path).stderr
        books.remove_all()
        books.put_many(originals)
    assert rust("check", path).returncode == 0
