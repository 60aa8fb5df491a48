"""The libraries under comparison, behind one interface.

Every graph gets M = 16 (32 links on its lowest level) and ef_construction = 200, and builds on all cores. Every
contender answers a pass of queries in one call, with ids and distances, so that Python costs it next to nothing.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from builds import Recipe, build_or_load, timed
from data import Array, Data, K, Rows

M, EF_CONSTRUCTION, CORES = 16, 200, os.cpu_count() or 1
SYMPHONYQG_LEAST_DIMS = 64

# From the queries' numbers, ef and the number of threads to the seconds that they take, and the rows found.
Search = Callable[[slice, int, int], tuple[float, Rows]]
# From the queries' numbers to the seconds that an exact search takes on one thread, and the rows found.
ExactSearch = Callable[[slice], tuple[float, Rows]]


@dataclass
class Setup:
    data: Data
    # The program that runs Nearbox.
    measure: Path
    # The folder for the peers' built indexes.
    keep: Path | None

    @property
    def settings(self) -> str:
        metric = "dot" if self.data.by_product else "l2"
        return f"{metric}, M {M}, ef_construction {EF_CONSTRUCTION}, {CORES} cores"


@dataclass
class Contender:
    build_seconds: float
    search: Search
    index_bytes: int | None = None
    exact: ExactSearch | None = None
    kernel: str | None = None


def nearbox(setup: Setup, engine: str = "tuned", kernel: str | None = None) -> Contender:
    """The worker ends, and removes its store, when its input closes."""
    print(f"{setup.data.folder.name}: building Nearbox, {kernel or engine}", file=sys.stderr)
    environment = os.environ | ({"NEARBOX_KERNEL": kernel} if kernel else {})
    command = [str(setup.measure), "worker", str(setup.data.folder), engine]
    worker = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment)

    def answer() -> Any:
        if not (worker.stdout and (line := worker.stdout.readline())):
            raise RuntimeError(f"`{' '.join(command)}` stopped; its error is above")
        return json.loads(line)

    def search(queries: slice, effort: int | str, threads: int) -> tuple[float, Rows]:
        print(K, effort, threads, queries.start, queries.stop, file=worker.stdin, flush=True)
        reply = answer()
        return reply["seconds"], reply["rows"]

    loaded = answer()
    return Contender(
        build_seconds=loaded["seconds"],
        search=search,
        index_bytes=loaded["bytes"] if engine == "tuned" else None,
        exact=partial(search, effort="exact", threads=1),
        kernel=loaded["kernel"],
    )


def hnswlib(setup: Setup) -> Contender:
    from hnswlib import Index

    data = setup.data
    empty = partial(Index, "ip" if data.by_product else "l2", data.base.shape[1])

    def build() -> Any:
        index = empty()
        index.init_index(len(data.base), M=M, ef_construction=EF_CONSTRUCTION)
        index.add_items(data.base, num_threads=CORES)
        return index

    def load(path: str) -> Any:
        index = empty()
        index.load_index(path)
        return index

    recipe = Recipe("hnswlib", setup.settings, build, save=Index.save_index, load=load)
    seconds, index = build_or_load("hnswlib", recipe, data, setup.keep)

    def search(queries: slice, ef: int, threads: int) -> tuple[float, Rows]:
        index.set_ef(ef)
        return timed(lambda: index.knn_query(data.queries[queries], K, num_threads=threads)[0])

    return Contender(seconds, search, index.index_file_size())


def faiss(setup: Setup, eight_bit: bool = False) -> Contender:
    import faiss

    data = setup.data

    def graph_of(index: Any) -> Any:
        return faiss.downcast_index(index.base_index) if eight_bit else index

    def build() -> Any:
        layout = f"HNSW{M},SQ8,RFlat" if eight_bit else f"HNSW{M},Flat"
        metric = faiss.METRIC_INNER_PRODUCT if data.by_product else faiss.METRIC_L2
        index = faiss.index_factory(data.base.shape[1], layout, metric)
        graph_of(index).hnsw.efConstruction = EF_CONSTRUCTION
        faiss.omp_set_num_threads(CORES)
        index.train(data.base)
        index.add(data.base)
        return index

    recipe = Recipe("faiss-cpu", setup.settings, build, save=faiss.write_index, load=faiss.read_index)
    seconds, index = build_or_load("faiss-8bit" if eight_bit else "faiss", recipe, data, setup.keep)
    if eight_bit:
        index.k_factor = 1.5

    def search(queries: slice, ef: int, threads: int) -> tuple[float, Rows]:
        faiss.omp_set_num_threads(threads)
        graph_of(index).hnsw.efSearch = ef
        return timed(lambda: index.search(data.queries[queries], K)[1])

    return Contender(seconds, search)


def faiss_flat(data: Data) -> ExactSearch:
    import faiss

    index = faiss.IndexFlat(data.base.shape[1], faiss.METRIC_INNER_PRODUCT if data.by_product else faiss.METRIC_L2)
    index.add(data.base)

    def exact(queries: slice) -> tuple[float, Rows]:
        faiss.omp_set_num_threads(1)
        return timed(lambda: index.search(data.queries[queries], K)[1])

    return exact


def usearch(setup: Setup) -> Contender:
    from usearch.index import Index

    data = setup.data

    def empty() -> Any:
        metric = "ip" if data.by_product else "l2sq"
        return Index(ndim=data.base.shape[1], metric=metric, dtype="f32", connectivity=M, expansion_add=EF_CONSTRUCTION)

    def build() -> Any:
        index = empty()
        index.add(np.arange(len(data.base)), data.base, threads=CORES)
        return index

    def load(path: str) -> Any:
        index = empty()
        index.load(path)
        return index

    recipe = Recipe("usearch", setup.settings, build, save=Index.save, load=load)
    seconds, index = build_or_load("usearch", recipe, data, setup.keep)

    def search(queries: slice, ef: int, threads: int) -> tuple[float, Rows]:
        index.expansion_search = ef
        return timed(lambda: index.search(data.queries[queries], K, threads=threads).keys)

    return Contender(seconds, search)


def symphonyqg(setup: Setup) -> Contender:
    from rabitqlib import SymqgIndex

    def padded(vectors: Array) -> Array:
        """Zeros change no distance."""
        missing = SYMPHONYQG_LEAST_DIMS - vectors.shape[1]
        return np.pad(vectors, ((0, 0), (0, missing))) if missing > 0 else vectors

    data = setup.data
    base = padded(data.base)
    all_queries = padded(data.queries)

    def build() -> Any:
        index = SymqgIndex(
            base.shape[1],
            max_degree=2 * M,
            ef_construction=EF_CONSTRUCTION,
            metric="ip" if data.by_product else "l2",
            seed=1,
        )
        index.add(base, num_threads=CORES)
        return index

    recipe = Recipe("rabitqlib", setup.settings, build, save=SymqgIndex.save, load=SymqgIndex.load)
    seconds, index = build_or_load("SymphonyQG", recipe, data, setup.keep)

    def search(queries: slice, ef: int, threads: int) -> tuple[float, Rows]:
        return timed(lambda: index.search(all_queries[queries], K, ef, num_threads=threads)[0])

    return Contender(seconds, search)


PEERS: dict[str, Callable[[Setup], Contender]] = {
    "hnswlib": hnswlib,
    "SymphonyQG": symphonyqg,
    "faiss": faiss,
    "faiss-8bit": partial(faiss, eight_bit=True),
    "usearch": usearch,
    "hnsw_rs": partial(nearbox, engine="hnsw_rs"),
    "Nearbox-AVX2": partial(nearbox, kernel="avx2"),
}
DEFAULT_PEERS = ["hnswlib", "SymphonyQG"]
