"""A data set as the peers get it, and the budget that keeps a query from being timed twice."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Rows = Sequence[Sequence[int]]

K = 10


@dataclass
class Data:
    folder: Path
    base: Array
    queries: Array
    truth: Array
    # The nearest have the largest inner product, and not the least Euclidean distance.
    by_product: bool

    @classmethod
    def read(cls, folder: Path) -> "Data":
        base, queries = (np.load(folder / f"{name}.npy").astype(np.float32) for name in ("base", "queries"))
        metric = (folder / "metric.txt").read_text().strip()
        if metric == "cosine":
            # The peers get unit vectors for free, on which their fastest metric ranks as cosine does.
            base, queries = (rows / np.linalg.norm(rows, axis=1, keepdims=True) for rows in (base, queries))
        return cls(folder, base, queries, np.load(folder / "truth.npy"), by_product=metric == "dot")

    def recall(self, queries: slice, found: Rows) -> float:
        """The share of these queries' K nearest that were found."""
        pairs = zip(found, self.truth[queries, :K].tolist(), strict=True)
        return sum(len(set(map(int, rows)) & set(right)) for rows, right in pairs) / (K * len(found))


@dataclass
class UnseenQueries:
    """Hands out the query numbers from `start` up to `stop`, each only once."""

    start: int
    stop: int

    def take(self, count: int) -> slice:
        if self.start + count > self.stop:
            raise RuntimeError(f"a pass needs {count} new queries, and only {self.stop - self.start} are left")
        self.start += count
        return slice(self.start - count, self.start)
