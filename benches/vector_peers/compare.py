"""Compares Nearbox with other search libraries, in passes that take turns. Run it through benches/compare_vectors."""

import argparse
import json
import math
import sys
from collections.abc import Callable, Container, Hashable
from functools import partial
from operator import truediv
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

import report
from contenders import PEERS, Array, Contender, Data, Rows, faiss_flat, nearbox

Key = TypeVar("Key", bound=Hashable)
Pass = Callable[[], tuple[float, Rows]]

# Each k with the ef values tried, until recall passes the highest that is reported.
SWEEPS = {
    10: (10, 12, 14, 16, 20, 26, 32, 40, 48, 64, 80, 96, 128, 192, 256, 384, 512, 768),
    100: (100, 128, 160, 200, 256, 384, 512, 768, 1024, 1536),
}
EXACT_QUERIES = 30
# The targets concern these. The rest are far slower, and so are timed only in every third round.
LEADERS = ("Nearbox", "Nearbox on AVX2", "hnswlib", "SymphonyQG")


def recall(found: Rows, truth: Array, k: int) -> float:
    pairs = zip(found, truth[: len(found), :k].tolist(), strict=True)
    return sum(len(set(map(int, rows)) & set(right)) for rows, right in pairs) / (k * len(found))


def alternate(passes: dict[Key, Pass], rounds: int, seldom: Container[Key] = ()) -> dict[Key, list[float]]:
    """The queries per second of each pass, in every round or, for those in `seldom`, in every third."""
    rates: dict[Key, list[float]] = {key: [] for key in passes}
    for turn in range(rounds):
        for key, run in passes.items():
            if turn % 3 == 0 or key not in seldom:
                seconds, found = run()
                rates[key].append(len(found) / seconds)
    return rates


def curves(contenders: dict[str, Contender], data: Data, k: int, rounds: int) -> dict[str, report.Curve]:
    """Finds each contender's ef values in a first pass, which also warms it. The timed passes follow."""
    recalls: dict[tuple[str, int], float] = {}
    for name, contender in contenders.items():
        previous = None
        for ef in SWEEPS[k]:
            reached = recalls[name, ef] = recall(contender.search(k, ef, 1)[1], data.truth, k)
            if previous and reached < report.LOWEST_DRAWN:
                del recalls[name, previous]
            if reached >= max(report.RECALLS):
                break
            previous = ef
    passes: dict[tuple[str, int], Pass] = {key: partial(contenders[key[0]].search, k, key[1], 1) for key in recalls}
    rates = alternate(passes, rounds, seldom={key for key in passes if key[0] not in LEADERS})
    return {
        name: [(key[1], recalls[key], median(rates[key])) for key in recalls if key[0] == name] for name in contenders
    }


def two_threads(
    contenders: dict[str, Contender], found: dict[str, report.Curve], target: float, rounds: int
) -> dict[str, float]:
    """The speed on two threads against one. Two virtual cores can be one real core for a while, which a peer shows."""
    passes: dict[tuple[str, int], Pass] = {}
    for name, contender in contenders.items():
        ef = next((ef for ef, reached, _ in found[name] if reached >= target), SWEEPS[10][-1])
        passes |= {(name, threads): partial(contender.search, 10, ef, threads) for threads in (1, 2)}
    rates = alternate(passes, rounds)
    return {name: median(map(truediv, rates[name, 2], rates[name, 1])) for name in contenders}


def compare(data: Data, peers: list[str], measure: Path, rounds: int) -> dict[str, Any]:
    contenders = {"Nearbox": (own := nearbox(data, measure))}
    if own.kernel == "avx512":
        contenders["Nearbox on AVX2"] = nearbox(data, measure, kernel="avx2")
    for name in peers:
        print(f"{data.folder.name}: building {name}", file=sys.stderr)
        contenders[name] = PEERS[name](data, measure)
    leaders = {name: it for name, it in contenders.items() if name in LEADERS}
    found = {"10": curves(contenders, data, 10, rounds), "100": curves(leaders, data, 100, math.ceil(rounds / 3))}

    scaled = {name: it for name, it in contenders.items() if name in ("Nearbox", "hnswlib")}
    speedups = [two_threads(scaled, found["10"], target, 3 * rounds) for target in report.RECALLS]

    scans = {"Nearbox": own.exact, "faiss": faiss_flat(data)}
    exact: dict[str, Pass] = {name: partial(scan, 10, EXACT_QUERIES) for name, scan in scans.items() if scan}
    exact_recall = {name: recall(run()[1], data.truth, 10) for name, run in exact.items()}
    return {
        "name": data.folder.name,
        "shape": data.base.shape,
        "kernel": own.kernel,
        "curves": found,
        "build_seconds": {name: it.build_seconds for name, it in contenders.items()},
        "index_bytes": {name: it.index_bytes for name, it in contenders.items()},
        "two_threads": speedups,
        "exact": {name: median(rates) for name, rates in alternate(exact, rounds).items()},
        "exact_recall": exact_recall,
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="benches/compare_vectors", description=__doc__)
    parser.add_argument("data", nargs="*", type=Path, help="folders that datasets/make_datasets.py made")
    parser.add_argument("--peer", action="append", choices=PEERS, help="compare only with these (default: all)")
    parser.add_argument("--rounds", type=int, default=15, help="timed passes of each setting (default: 15)")
    parser.add_argument("--out", type=Path, default=Path("target/comparison"), help="where results and the plot go")
    parser.add_argument("--measure", type=Path, required=True, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    for folder in options.data:
        if not (folder / "base.npy").exists():
            parser.error(f"{folder} has no base.npy; datasets/README.md says how to make the data sets")
    options.out.mkdir(parents=True, exist_ok=True)
    for folder in options.data:
        result = compare(Data.read(folder.resolve()), options.peer or list(PEERS), options.measure, options.rounds)
        (options.out / f"{result['name']}.json").write_text(json.dumps(result))
    results = [json.loads(file.read_text()) for file in sorted(options.out.glob("*.json"))]
    if not results:
        parser.error("name at least one data folder")
    print("\n\n".join(map(report.tables, results)))
    report.plot(results, options.out / "recall.png")
    print(f"\nThe plot: {options.out / 'recall.png'}")


if __name__ == "__main__":
    main()
