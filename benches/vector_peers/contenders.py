"""The libraries under comparison, behind one interface.

Every graph gets M = 16 (32 links on its lowest level) and ef_construction = 200, and builds on all cores. The peers
answer all queries in one call, so that Python costs them next to nothing. Nearbox answers one query per call.
"""

import json
import os
import subprocess
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Rows = Sequence[Sequence[int]]

M, EF_CONSTRUCTION, CORES = 16, 200, os.cpu_count() or 1


@dataclass
class Data:
    folder: Path
    base: Array
    queries: Array
    truth: Array

    @classmethod
    def read(cls, folder: Path) -> "Data":
        base, queries = (np.load(folder / f"{name}.npy").astype(np.float32) for name in ("base", "queries"))
        if (folder / "metric.txt").read_text().strip() == "cosine":
            # The peers get unit vectors for free, on which their fastest metric ranks as cosine does.
            base, queries = (rows / np.linalg.norm(rows, axis=1, keepdims=True) for rows in (base, queries))
        return cls(folder, base, queries, np.load(folder / "truth.npy"))


@dataclass
class Contender:
    build_seconds: float
    # From k, ef and the number of threads to the seconds that all queries take, and the rows found.
    search: Callable[[int, int, int], tuple[float, Rows]]
    index_bytes: int | None = None
    # From k and a number of queries to the seconds for an exact search of each in turn, and the rows found.
    exact: Callable[[int, int], tuple[float, Rows]] | None = None
    kernel: str | None = None


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def nearbox(data: Data, measure: Path, engine: str = "tuned", kernel: str | None = None) -> Contender:
    """The worker ends, and removes its store, when its input closes."""
    environment = os.environ | ({"NEARBOX_KERNEL": kernel} if kernel else {})
    command = [str(measure), "worker", str(data.folder), engine]
    worker = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=environment)

    def answer() -> Any:
        if not (worker.stdout and (line := worker.stdout.readline())):
            raise RuntimeError(f"`{' '.join(command)}` stopped; its error is above")
        return json.loads(line)

    def ask(*words: object) -> tuple[float, Rows]:
        print(*words, file=worker.stdin, flush=True)
        reply = answer()
        return reply["seconds"], reply["rows"]

    loaded = answer()
    return Contender(
        loaded["seconds"],
        lambda k, ef, threads: ask(k, ef, threads, len(data.queries)),
        loaded["bytes"] if engine == "tuned" else None,
        lambda k, count: ask(k, "exact", 1, count),
        loaded["kernel"],
    )


def hnswlib(data: Data) -> Contender:
    import hnswlib

    index = hnswlib.Index("l2", data.base.shape[1])
    index.init_index(len(data.base), M=M, ef_construction=EF_CONSTRUCTION)
    seconds, _ = timed(lambda: index.add_items(data.base, num_threads=CORES))

    def search(k: int, ef: int, threads: int) -> tuple[float, Rows]:
        index.set_ef(ef)
        return timed(lambda: index.knn_query(data.queries, k, num_threads=threads)[0])

    return Contender(seconds, search, index.index_file_size())


def faiss(data: Data, eight_bit: bool = False) -> Contender:
    import faiss

    dims, codes = data.base.shape[1], "SQ8" if eight_bit else "Flat"
    graph: Any = faiss.index_factory(dims, f"HNSW{M},{codes}")
    index = faiss.IndexRefineFlat(graph) if eight_bit else graph
    if eight_bit:
        index.k_factor = 1.5
    graph.hnsw.efConstruction = EF_CONSTRUCTION
    faiss.omp_set_num_threads(CORES)
    seconds, _ = timed(lambda: (index.train(data.base), index.add(data.base)))

    def search(k: int, ef: int, threads: int) -> tuple[float, Rows]:
        faiss.omp_set_num_threads(threads)
        graph.hnsw.efSearch = ef
        return timed(lambda: index.search(data.queries, k)[1])

    return Contender(seconds, search)


def faiss_flat(data: Data) -> Callable[[int, int], tuple[float, Rows]]:
    import faiss

    index = faiss.IndexFlatL2(data.base.shape[1])
    index.add(data.base)

    def exact(k: int, count: int) -> tuple[float, Rows]:
        faiss.omp_set_num_threads(1)
        return timed(lambda: [index.search(query[None], k)[1][0] for query in data.queries[:count]])

    return exact


def usearch(data: Data) -> Contender:
    from usearch.index import Index

    index: Any = Index(
        ndim=data.base.shape[1], metric="l2sq", dtype="f32", connectivity=M, expansion_add=EF_CONSTRUCTION
    )
    seconds, _ = timed(lambda: index.add(np.arange(len(data.base)), data.base, threads=CORES))

    def search(k: int, ef: int, threads: int) -> tuple[float, Rows]:
        index.expansion_search = ef
        return timed(lambda: index.search(data.queries, k, threads=threads).keys)

    return Contender(seconds, search)


def symphonyqg(data: Data) -> Contender:
    from rabitqlib import SymqgIndex

    index = SymqgIndex(data.base.shape[1], max_degree=2 * M, ef_construction=EF_CONSTRUCTION, seed=1)
    seconds, _ = timed(lambda: index.add(data.base, num_threads=CORES))
    return Contender(
        seconds, lambda k, ef, threads: timed(lambda: index.search(data.queries, k, ef, num_threads=threads)[0])
    )


PEERS: dict[str, Callable[[Data, Path], Contender]] = {
    "hnswlib": lambda data, _: hnswlib(data),
    "SymphonyQG": lambda data, _: symphonyqg(data),
    "faiss": lambda data, _: faiss(data),
    "faiss-8bit": lambda data, _: faiss(data, eight_bit=True),
    "usearch": lambda data, _: usearch(data),
    "hnsw_rs": lambda data, measure: nearbox(data, measure, engine="hnsw_rs"),
}
