"""The objects that every database stores, the searches on them, and the right answers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

K = 10
BATCH = 1000
# `owner` and `taken` are random integers below these, and have nothing to do with the vectors.
OWNERS = 100
TIMES = 1_000_000


@dataclass(frozen=True)
class Condition:
    field: str
    operator: str
    value: int


@dataclass
class Search:
    vector: Array
    # The hits must meet all of these.
    conditions: list[Condition]

    def where(self) -> str:
        """The conditions in SQL, with their values written out."""
        return " AND ".join(f"{it.field} {it.operator} {it.value}" for it in self.conditions)

    def where_with_placeholders(self) -> str:
        return " AND ".join(f"{it.field} {it.operator} ?" for it in self.conditions)

    def values(self) -> list[int]:
        return [it.value for it in self.conditions]


@dataclass
class Objects:
    """One entry for each object in every array. Ids count from 1."""

    ids: Array
    vectors: Array
    owner: Array
    taken: Array
    metric: str

    @classmethod
    def read(cls, folder: Path, rows: int | None, random: np.random.Generator) -> "Objects":
        vectors = np.array(np.load(folder / "base.npy", mmap_mode="r")[:rows], np.float32)
        return cls(
            ids=np.arange(1, len(vectors) + 1),
            vectors=vectors,
            owner=random.integers(OWNERS, size=len(vectors)),
            taken=random.integers(TIMES, size=len(vectors)),
            metric=(folder / "metric.txt").read_text().strip(),
        )

    @property
    def dims(self) -> int:
        return int(self.vectors.shape[1])

    def batches(self) -> Iterator["Objects"]:
        for start in range(0, len(self.ids), BATCH):
            rows = slice(start, start + BATCH)
            yield Objects(self.ids[rows], self.vectors[rows], self.owner[rows], self.taken[rows], self.metric)

    def passing(self, conditions: list[Condition]) -> Array:
        compare = {"=": np.equal, ">": np.greater, "<": np.less}
        passes = np.ones(len(self.ids), bool)
        for condition in conditions:
            passes &= compare[condition.operator](getattr(self, condition.field), condition.value)
        return passes


class BruteForce:
    def __init__(self, objects: Objects) -> None:
        self.objects = objects
        self.lengths = np.linalg.norm(objects.vectors, axis=1)

    def nearest(self, search: Search) -> set[int]:
        """The ids of the K nearest objects that pass the conditions now."""
        rows = np.flatnonzero(self.objects.passing(search.conditions))
        # Unlike a matrix product, this starts no threads that would still spin during the next timed search.
        vectors = self.objects.vectors[rows] if search.conditions else self.objects.vectors
        products = np.einsum("ij,j->i", vectors, search.vector)
        if self.objects.metric == "cosine":
            scores = -products / self.lengths[rows]
        elif self.objects.metric == "dot":
            scores = -products
        else:
            scores = self.lengths[rows] ** 2 / 2 - products
        return set(self.objects.ids[rows[np.argsort(scores)[:K]]].tolist())


def taken_after(share: float, random: np.random.Generator) -> Condition:
    """A bound that passes this share of the objects, give or take a twentieth of it."""
    return Condition("taken", ">", int(TIMES * (1 - share * random.uniform(0.95, 1.05))))


def both(share: float, random: np.random.Generator) -> list[Condition]:
    """Bounds on both fields, that on `owner` passing about a tenth, which together pass about this share."""
    owners = int(random.integers(8, 13))
    return [taken_after(share * OWNERS / owners, random), Condition("owner", "<", owners)]


# Each draws new conditions.
CASES: dict[str, Callable[[np.random.Generator], list[Condition]]] = {
    "No filter": lambda random: [],
    "`owner =`, 1%": lambda random: [Condition("owner", "=", int(random.integers(OWNERS)))],
    "`taken >`, 10%": lambda random: [taken_after(0.1, random)],
    "Both, 5%": lambda random: both(0.05, random),
}


@dataclass
class Edit:
    id: int
    taken: int


@dataclass
class Step:
    """An edit, the search that follows it, and the ids that it should find."""

    edit: Edit | None
    search: Search
    nearest: set[int]


class Script:
    """Makes up the steps that every database goes through, and applies their edits to `objects`."""

    def __init__(self, objects: Objects, queries: Array, random: np.random.Generator, edits: bool) -> None:
        self.objects = objects
        self.unseen = iter(queries)
        self.random = random
        self.edits = edits
        self.brute_force = BruteForce(objects)

    def edit(self) -> Edit:
        row = self.random.integers(len(self.objects.ids))
        self.objects.taken[row] = self.random.integers(TIMES)
        return Edit(int(self.objects.ids[row]), int(self.objects.taken[row]))

    def step(self, case: str) -> Step:
        edit = self.edit() if self.edits else None
        search = Search(next(self.unseen), CASES[case](self.random))
        return Step(edit, search, self.brute_force.nearest(search))
