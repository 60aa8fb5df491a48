"""Compares Nearbox with other embedded databases, one search a call. Run it through benches/compare_databases."""

import argparse
import importlib
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import ExitStack, closing
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from statistics import fmean, median

import numpy as np
from databases import PACKAGES, PEERS, Database, Loader, Nearbox
from workload import CASES, Objects, Script, Step

# Searches in a pass. Chroma's filtered ones take a tenth of a second each.
PASS = 20
# Untimed searches that open a pass, since the other databases have emptied the caches.
LEAD_IN = 3


@dataclass
class Pass:
    seconds_per_search: float
    recall: float


def run_pass(database: Database, steps: list[Step]) -> Pass:
    seconds = []
    recalls = []
    for step in steps:
        if step.edit:
            database.set_taken(step.edit.id, step.edit.taken)
        start = time.perf_counter()
        found = database.nearest(step.search)
        seconds.append(time.perf_counter() - start)
        recalls.append(len(step.nearest.intersection(found)) / len(step.nearest) if step.nearest else 1.0)
    return Pass(fmean(seconds[LEAD_IN:]), fmean(recalls))


def run_rounds(databases: dict[str, Database], script: Script, rounds: int) -> dict[tuple[str, str], list[Pass]]:
    """The passes of each database and case. The databases take turns, also at going first."""
    passes: dict[tuple[str, str], list[Pass]] = defaultdict(list)
    names = list(databases)
    for round_number in range(rounds):
        print(f"round {round_number + 1} of {rounds}", file=sys.stderr)
        first = round_number % len(names)
        for case in CASES:
            steps = [script.step(case) for _ in range(LEAD_IN + PASS)]
            for name in names[first:] + names[:first]:
                passes[name, case].append(run_pass(databases[name], steps))
                databases[name].tidy()
    return passes


def table(load_seconds: dict[str, float], passes: dict[tuple[str, str], list[Pass]]) -> str:
    def search_cell(name: str, case: str) -> str:
        theirs = passes[name, case]
        cell = f"{1e3 * median(each.seconds_per_search for each in theirs):#.3g}".rstrip(".") + " ms"
        if name != "Nearbox":
            pairs = zip(theirs, passes["Nearbox", case], strict=True)
            cell += f" ({median(peer.seconds_per_search / own.seconds_per_search for peer, own in pairs):.1f})"
        return f"{cell}, {fmean(each.recall for each in theirs):.3f}"

    lines = [f"| | Load | {' | '.join(CASES)} |", "|---" + "|--:" * (1 + len(CASES)) + "|"]
    for name, seconds in load_seconds.items():
        load = f"{seconds:.1f} s" + (f" ({seconds / load_seconds['Nearbox']:.1f})" if name != "Nearbox" else "")
        cells = [f"{name} {version(PACKAGES[name])}", load, *(search_cell(name, case) for case in CASES)]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines)


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="benches/compare_databases", description=__doc__)
    parser.add_argument("data", type=Path, help="a folder that datasets/make_datasets.py made")
    parser.add_argument("--peer", action="append", choices=PEERS, help="compare only with these (default: all)")
    parser.add_argument("--rows", type=int, help="store only the first ROWS vectors")
    parser.add_argument("--rounds", type=int, default=7, help="passes of each case (default: %(default)s)")
    parser.add_argument("--no-edits", action="store_true", help="make no commit between searches")
    parser.add_argument("--stores", type=Path, required=True, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.rounds < 1 or (options.rows is not None and options.rows < 1):
        parser.error("--rounds and --rows must be at least 1")
    if not (options.data / "queries.npy").exists():
        parser.error(f"{options.data} has no queries.npy; datasets/README.md says how to make the data sets")
    count = len(np.load(options.data / "queries.npy", mmap_mode="r"))
    needed = options.rounds * len(CASES) * (LEAD_IN + PASS)
    if count < needed:
        parser.error(
            f"{options.data} has {count:,} queries, and {options.rounds} rounds need {needed:,}, as none is used twice"
        )
    return options


def main() -> None:
    options = parse_options()
    random = np.random.default_rng(1)
    objects = Objects.read(options.data, options.rows, random)
    loaders: dict[str, Loader] = {"Nearbox": Nearbox}
    loaders |= {name: PEERS[name] for name in options.peer or PEERS}
    if objects.metric == "dot" and "sqlite-vec" in loaders:
        del loaders["sqlite-vec"]
        print("sqlite-vec is left out: it cannot search by inner product", file=sys.stderr)
    # Imports are slow, and no part of a load.
    for name in loaders:
        importlib.import_module(PACKAGES[name].replace("-", "_"))

    options.stores.mkdir(parents=True, exist_ok=True)
    with ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(dir=options.stores)))
        databases: dict[str, Database] = {}
        load_seconds = {}
        for name, load in loaders.items():
            print(f"loading {name}", file=sys.stderr)
            start = time.perf_counter()
            databases[name] = cleanup.enter_context(closing(load(folder / name, objects)))
            load_seconds[name] = time.perf_counter() - start
        queries = np.load(options.data / "queries.npy").astype(np.float32)
        script = Script(objects, queries, random, edits=not options.no_edits)
        passes = run_rounds(databases, script, options.rounds)

    print(f"**{options.data.resolve().name}**, {len(objects.ids):,} x {objects.dims}, {objects.metric}.")
    print("A cell has the time, its multiple of Nearbox's in brackets, and the recall@10.\n")
    print(table(load_seconds, passes))


if __name__ == "__main__":
    main()
