"""Compares Nearbox with other search libraries, in passes that take turns. Run it through benches/compare_vectors."""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import numpy as np
import report
from contenders import DEFAULT_PEERS, PEERS, Setup, faiss_flat, nearbox
from data import Data
from timing import DEFAULT_ROUNDS, Race, queries_needed


def compare(setup: Setup, peers: list[str], rounds: int) -> dict[str, Any]:
    data = setup.data
    own = nearbox(setup)
    assert own.exact
    contenders = {"Nearbox": own} | {name: PEERS[name](setup) for name in peers}
    print(f"{data.folder.name}: finding each ef", file=sys.stderr)
    race = Race(contenders, data)
    print(f"{data.folder.name}: timing", file=sys.stderr)
    return {
        "name": data.folder.name,
        "shape": data.base.shape,
        "kernel": own.kernel,
        "build_seconds": {name: it.build_seconds for name, it in contenders.items()},
        "index_bytes": {name: it.index_bytes for name, it in contenders.items()},
        "at_recalls": race.at_recalls(rounds),
        "curves": race.curves(),
        "two_threads": race.two_threads(),
        "exact": race.exact({"Nearbox": own.exact, "faiss": faiss_flat(data)}),
    }


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="benches/compare_vectors", description=__doc__)
    parser.add_argument("data", nargs="*", type=Path, help="folders that datasets/make_datasets.py made")
    parser.add_argument(
        "--peer", action="append", choices=PEERS, help=f"compare with these (default: {' and '.join(DEFAULT_PEERS)})"
    )
    parser.add_argument("--rounds", type=int, default=DEFAULT_ROUNDS, help="timed rounds (default: %(default)s)")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="save the peers' indexes here, and reuse them")
    parser.add_argument("--out", type=Path, default=Path("target/comparison"), help="where results and the plot go")
    parser.add_argument("--measure", type=Path, required=True, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    if not options.data and not any(options.out.glob("*.json")):
        parser.error("name at least one data folder")
    needed = queries_needed(options.rounds)
    for folder in options.data:
        if not (folder / "queries.npy").exists():
            parser.error(f"{folder} has no queries.npy; datasets/README.md says how to make the data sets")
        count = len(np.load(folder / "queries.npy", mmap_mode="r"))
        if count < needed:
            parser.error(
                f"{folder} has {count:,} queries, and {options.rounds} rounds need {needed:,}, as none is timed twice; "
                "lower --rounds, or make the set again as datasets/README.md says"
            )
    return options


def main() -> None:
    options = parse_options()
    options.out.mkdir(parents=True, exist_ok=True)
    for folder in options.data:
        setup = Setup(Data.read(folder.resolve()), options.measure, options.keep)
        result = compare(setup, options.peer or DEFAULT_PEERS, options.rounds)
        (options.out / f"{result['name']}.json").write_text(json.dumps(result))
    results = [json.loads(file.read_text()) for file in sorted(options.out.glob("*.json"))]
    print("\n\n".join(map(report.tables, results)))
    report.plot(results, options.out / "recall.png")
    print(f"\nThe plot: {options.out / 'recall.png'}")


if __name__ == "__main__":
    main()
