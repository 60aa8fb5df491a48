"""Compares the Python package with the same work in Rust: a batch load, a batch search and single searches.

    pip install ./python
    python -I python/benchmark.py DATA_DIR

Without -I, Python would import the package beside this file, where python/check leaves an unoptimised build.

DATA_DIR is one set made by datasets/make_datasets.py. The Rust side is peer/, which cargo builds. The two take turns,
and swap who goes first, so that a drift in the machine's speed meets both alike.
"""

import argparse
import csv
import shutil
import subprocess
import tempfile
import time
from collections.abc import Callable
from dataclasses import field, make_dataclass
from pathlib import Path
from statistics import median, quantiles
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

import nearbox

K = 10
# Both sides repeat these in every pass. That makes the engine faster, so what Python adds is not understated.
QUERIES = 1000
Pass = Callable[[], float]


def timed(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def alternate(python: Pass, rust: Pass, passes: int) -> list[tuple[float, float]]:
    """The seconds of Python and of Rust, for each pair of passes."""
    pairs = []
    for turn in range(passes):
        seconds = {side: side() for side in ((python, rust) if turn % 2 else (rust, python))}
        pairs.append((seconds[python], seconds[rust]))
    return pairs


def report(name: str, pairs: list[tuple[float, float]], unit: str, scale: float, *, relative: bool) -> None:
    """Prints the median times, and the median and quartiles of what Python adds within a pair."""
    python, rust = (median(side) * scale for side in zip(*pairs, strict=True))
    added = [(ours / theirs - 1) * 100 if relative else (ours - theirs) * scale for ours, theirs in pairs]
    low, middle, high = quantiles(added, method="inclusive")
    target, measure = (10, "%") if relative else (15, unit)
    print(
        f"{name:<14} Python {python:7.2f} {unit:<2}  Rust {rust:7.2f} {unit:<2}  {middle:+5.1f} {measure:<2} "
        f"(quartiles {low:+.1f} to {high:+.1f})  target {target} {measure}: {'met' if middle <= target else 'MISSED'}",
        flush=True,
    )


def item_class(dims: int, metric: Any) -> type[Any]:
    vector = Annotated[NDArray[np.float32], nearbox.Vector(dims, metric)]
    label = Annotated[str, nearbox.Index()]
    return make_dataclass("Item", [("label", label), ("row", int), ("vector", vector), ("id", int, field(default=0))])


def compare(data: Path, folder: Path, rows: int | None, loads: int, searches: int) -> None:
    base, queries = (np.load(data / f"{name}.npy", mmap_mode="r") for name in ("base", "queries"))
    base, queries = np.array(base[:rows], np.float32), np.array(queries[:QUERIES], np.float32)
    with (data / "meta.csv").open(encoding="utf-8", newline="") as file:
        labels = [" ".join(row[1].split()) for row in csv.reader(file)][1 : len(base) + 1]
    metric = (data / "metric.txt").read_text().strip()
    item, columns = item_class(base.shape[1], metric), {"label": labels, "row": np.arange(len(base))}
    base.tofile(folder / "base")
    queries.tofile(folder / "queries")
    (folder / "labels").write_text("".join(f"{label}\n" for label in labels), encoding="utf-8")
    print(f"{data.name}: {len(base):,} x {base.shape[1]}, {metric}, {len(queries):,} queries, k = {K}", flush=True)

    def load(name: str) -> float:
        store = nearbox.open(folder / name, [item])
        return timed(lambda: store.collection(item).load(base, columns)) + timed(store.close)

    def from_empty(side: Pass) -> float:
        shutil.rmtree(folder / "loaded", ignore_errors=True)
        return side()

    # Both sides search this one store, because two builds of a graph differ.
    load("searched")
    command = ["cargo", "run", "--quiet", "--release", "--package", "nearbox-peer", "--"]
    command += ["time", str(folder), str(base.shape[1]), metric]
    with (
        subprocess.Popen(command, cwd=Path(__file__).parent, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as peer,
        nearbox.open(folder / "searched", read_only=True) as store,
    ):
        items, each = store.collection(item), list(queries)

        def rust(work: str) -> float:
            assert peer.stdin and peer.stdout
            peer.stdin.write(f"{work}\n".encode())
            peer.stdin.flush()
            return float(peer.stdout.readline())

        def singly() -> None:
            for query in each:
                items.nearest(query, K)

        # The first two pairs warm the caches.
        pairs = alternate(lambda: timed(lambda: items.nearest_many(queries, K)), lambda: rust("batch"), searches + 2)
        report("batch search", pairs[2:], "ms", 1e3, relative=True)
        pairs = alternate(lambda: timed(singly), lambda: rust("single"), searches + 2)
        report("single search", pairs[2:], "us", 1e6 / len(queries), relative=False)
        pairs = alternate(lambda: from_empty(lambda: load("loaded")), lambda: from_empty(lambda: rust("load")), loads)
        report("batch load", pairs, "s", 1, relative=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, metavar="DATA_DIR")
    parser.add_argument("--rows", type=int, help="use only the first ROWS vectors")
    parser.add_argument("--loads", type=int, default=4, help="pairs of load passes (default 4)")
    parser.add_argument("--searches", type=int, default=30, help="pairs of passes for each search (default 30)")
    arguments = parser.parse_args()
    if not (arguments.data / "base.npy").is_file():
        parser.error(f"{arguments.data} has no base.npy; name one set made by datasets/make_datasets.py")
    if min(arguments.loads, arguments.searches) < 2:
        parser.error("quartiles need at least 2 pairs of passes")
    with tempfile.TemporaryDirectory() as folder:
        compare(arguments.data, Path(folder), arguments.rows, arguments.loads, arguments.searches)


if __name__ == "__main__":
    main()
