"""The entities that most tests share."""

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

import nearbox
from nearbox import FullText, Index, Ref, Unique, Vector

DIMS = 8


@dataclass
class Album:
    title: str
    id: int = 0


@dataclass
class Photo:
    url: Annotated[str, Unique()]
    label: Annotated[str, Index()] = "none"
    year: int = 2000
    tags: list[str] = field(default_factory=list)
    album: Annotated[int | None, Ref(Album)] = None
    embedding: Annotated[NDArray[np.float32] | None, Vector(DIMS, "l2")] = None
    id: int = 0


@dataclass
class Point:
    vector: Annotated[NDArray[np.float32], Vector(64, "l2")]
    id: int = 0


@dataclass
class Note:
    text: Annotated[str, FullText()]
    id: int = 0


def vectors(rows, dims=DIMS, seed=1):
    return np.random.default_rng(seed).standard_normal((rows, dims), np.float32)


def fill(photos, rows):
    """Loads `rows` photos, whose ids count from 1, and gives their vectors."""
    base, at = vectors(rows), np.arange(rows)
    photos.load(base, {"url": at.astype(str), "label": np.array(list("abc"))[at % 3], "year": 2000 + at * 7 % 20})
    return base


@nearbox.entity(sync=True)
@dataclass
class Task:
    title: str
    done: bool = False
    tags: set[str] = field(default_factory=set)
    embedding: Annotated[NDArray[np.float32] | None, Vector(3, "l2")] = None
    id: int = 0
