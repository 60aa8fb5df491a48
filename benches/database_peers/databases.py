"""The databases under comparison, behind one interface.

Making one loads it, durably and with all its indexes. Nearbox has its defaults. The other graphs get M = 16,
ef_construction = 200 and ef = 100, which gives them a recall near that of Nearbox's default.
"""

from collections.abc import Callable
from dataclasses import field, make_dataclass
from pathlib import Path
from typing import Annotated, Any, Protocol

import numpy as np
from workload import K, Objects, Search

M, EF_CONSTRUCTION, EF = 16, 200, 100


class Database(Protocol):
    def nearest(self, search: Search) -> list[int]:
        """The ids of the hits. The database is asked for their distances too, and for as little else as it allows."""

    def set_taken(self, id: int, taken: int) -> None:
        """Changes one object, in a commit of its own."""

    def tidy(self) -> None:
        """The upkeep that the database leaves to its user."""

    def close(self) -> None: ...


class Nearbox:
    def __init__(self, folder: Path, objects: Objects) -> None:
        import nearbox

        metric: Any = objects.metric
        indexed = Annotated[int, nearbox.Index()]
        vector = Annotated[np.ndarray, nearbox.Vector(objects.dims, metric)]
        fields: list[Any] = [("owner", indexed), ("taken", indexed), ("vector", vector), ("id", int, field(default=0))]
        item = make_dataclass("Item", fields)
        with nearbox.open(folder, [item]) as store:
            items: Any = store.collection(item)
            for batch in objects.batches():
                items.load(batch.vectors, {"id": batch.ids, "owner": batch.owner, "taken": batch.taken})
        # Closing saves the index, so the load's time includes all the work that it causes.
        self.store = nearbox.open(folder, [item])
        self.items: Any = self.store.collection(item)

    def nearest(self, search: Search) -> list[int]:
        where = search.where_with_placeholders() or None
        return [hit.id for hit in self.items.nearest(search.vector, K, where=where, params=search.values() or None)]

    def set_taken(self, id: int, taken: int) -> None:
        self.items.update({"id": id, "taken": taken})

    def tidy(self) -> None:
        pass

    def close(self) -> None:
        self.store.close()


class Chroma:
    """It indexes every metadata field unasked."""

    OPERATORS = {"=": "$eq", ">": "$gt", "<": "$lt"}

    def __init__(self, folder: Path, objects: Objects) -> None:
        import chromadb

        self.client: Any = chromadb.PersistentClient(folder, chromadb.Settings(anonymized_telemetry=False))
        space = "ip" if objects.metric == "dot" else objects.metric
        graph = {"space": space, "max_neighbors": M, "ef_construction": EF_CONSTRUCTION, "ef_search": EF}
        self.items = self.client.create_collection("items", configuration={"hnsw": graph}, embedding_function=None)
        for batch in objects.batches():
            pairs = zip(batch.owner.tolist(), batch.taken.tolist(), strict=True)
            metadatas = [{"owner": owner, "taken": taken} for owner, taken in pairs]
            self.items.add(ids=batch.ids.astype(str).tolist(), embeddings=batch.vectors, metadatas=metadatas)

    def nearest(self, search: Search) -> list[int]:
        tests = [{it.field: {self.OPERATORS[it.operator]: it.value}} for it in search.conditions]
        where = {"$and": tests} if len(tests) > 1 else next(iter(tests), None)
        found = self.items.query(query_embeddings=[search.vector], n_results=K, where=where, include=["distances"])
        return [int(id) for id in found["ids"][0]]

    def set_taken(self, id: int, taken: int) -> None:
        self.items.update(ids=[str(id)], metadatas=[{"taken": taken}])

    def tidy(self) -> None:
        pass

    def close(self) -> None:
        self.client.close()


class LanceDB:
    """One HNSW graph over 8-bit codes, a bitmap index for the field with few values, and B-trees for the others."""

    def __init__(self, folder: Path, objects: Objects) -> None:
        import lancedb
        import pyarrow
        from lancedb.index import Bitmap, BTree, HnswSq

        def arrow(batch: Objects) -> Any:
            vectors = pyarrow.FixedSizeListArray.from_arrays(batch.vectors.ravel(), batch.dims)
            return pyarrow.record_batch(
                {"id": batch.ids, "owner": batch.owner, "taken": batch.taken, "vector": vectors}
            )

        # One write of all batches, as its guide advises: a commit for each would leave as many small files.
        self.metric: Any = objects.metric
        rows = pyarrow.Table.from_batches(map(arrow, objects.batches()))
        self.items: Any = lancedb.connect(folder).create_table("items", rows)
        graph = HnswSq(distance_type=self.metric, num_partitions=1, m=M, ef_construction=EF_CONSTRUCTION)
        self.items.create_index("vector", config=graph)
        self.items.create_index("owner", config=Bitmap())
        self.items.create_index("taken", config=BTree())

    def nearest(self, search: Search) -> list[int]:
        query = self.items.search(search.vector).distance_type(self.metric).ef(EF).limit(K).select(["id", "_distance"])
        if search.conditions:
            query = query.where(search.where(), prefilter=True)
        ids: list[int] = query.to_arrow()["id"].to_pylist()
        return ids

    def set_taken(self, id: int, taken: int) -> None:
        self.items.update(where=f"id = {id}", values={"taken": taken})

    def tidy(self) -> None:
        """Each edit leaves a file that every search scans, until this merges them into the indexes."""
        self.items.optimize()

    def close(self) -> None:
        pass


class Zvec:
    """An HNSW graph over 8-bit codes, and inverted indexes that are prepared for ranges."""

    def __init__(self, folder: Path, objects: Objects) -> None:
        import zvec

        self.zvec: Any = zvec
        metric = {"cosine": zvec.MetricType.COSINE, "l2": zvec.MetricType.L2, "dot": zvec.MetricType.IP}
        graph = zvec.HnswIndexParam(
            metric_type=metric[objects.metric],
            m=M,
            ef_construction=EF_CONSTRUCTION,
            quantize_type=zvec.QuantizeType.INT8,
            use_contiguous_memory=True,
        )
        inverted = zvec.InvertIndexParam(enable_range_optimization=True)
        schema = zvec.CollectionSchema(
            name="items",
            fields=[zvec.FieldSchema(name, zvec.DataType.INT64, index_param=inverted) for name in ("owner", "taken")],
            vectors=zvec.VectorSchema("vector", zvec.DataType.VECTOR_FP32, objects.dims, index_param=graph),
        )
        self.items: Any = zvec.create_and_open(str(folder), schema)
        self.effort = zvec.HnswQueryParam(ef=EF)
        for batch in objects.batches():
            rows = zip(batch.ids.tolist(), batch.vectors, batch.owner.tolist(), batch.taken.tolist(), strict=True)
            docs = [
                zvec.Doc(id=str(id), vectors={"vector": vector}, fields={"owner": owner, "taken": taken})
                for id, vector, owner, taken in rows
            ]
            self.check(self.items.insert(docs))
        # This builds the graph.
        self.items.optimize()
        self.items.flush()

    @staticmethod
    def check(statuses: list[Any]) -> None:
        for status in statuses:
            if not status.ok():
                raise RuntimeError(f"zvec refused a write: {status}")

    def nearest(self, search: Search) -> list[int]:
        query = self.zvec.Query("vector", vector=search.vector, param=self.effort)
        return [int(doc.id) for doc in self.items.query(query, topk=K, filter=search.where() or None, output_fields=[])]

    def set_taken(self, id: int, taken: int) -> None:
        """It is spared the flush that would make this durable, since that slows down its later searches."""
        self.check(self.items.update([self.zvec.Doc(id=str(id), fields={"taken": taken})]))

    def tidy(self) -> None:
        pass

    def close(self) -> None:
        self.items.close()


class SqliteVec:
    """It scans, so it is exact. Its only kind of index is a partition key, which suits `owner` and not `taken`."""

    # Every partition takes whole chunks, so the default of 1,024 vectors would leave them half empty.
    CHUNK_SIZE = 256

    def __init__(self, folder: Path, objects: Objects) -> None:
        # Python's own sqlite3 is often built without the means to load an extension.
        import apsw
        import sqlite_vec

        folder.mkdir()
        self.connection: Any = apsw.Connection(str(folder / "items.sqlite"))
        self.connection.enable_load_extension(True)
        self.connection.load_extension(sqlite_vec.loadable_path())
        self.connection.pragma("journal_mode", "wal")
        self.connection.pragma("mmap_size", 2**40)
        self.connection.execute(
            f"""CREATE VIRTUAL TABLE items USING vec0(
                id INTEGER PRIMARY KEY, owner INTEGER PARTITION KEY, taken INTEGER,
                vector FLOAT[{objects.dims}], chunk_size={self.CHUNK_SIZE})"""
        )
        # Its Euclidean kernel is faster than that for cosine, and ranks unit vectors alike.
        self.normalise = objects.metric == "cosine"
        for batch in objects.batches():
            blobs = map(self.blob, batch.vectors)
            rows = zip(batch.ids.tolist(), batch.owner.tolist(), batch.taken.tolist(), blobs, strict=True)
            with self.connection:
                self.connection.executemany("INSERT INTO items(id, owner, taken, vector) VALUES (?, ?, ?, ?)", rows)
        self.tidy()

    def blob(self, vector: Any) -> bytes:
        return bytes((vector / np.linalg.norm(vector) if self.normalise else vector).data)

    def nearest(self, search: Search) -> list[int]:
        sql = f"SELECT id, distance FROM items WHERE vector MATCH ? AND k = {K}"
        if search.conditions:
            sql += f" AND {search.where_with_placeholders()}"
        return [id for id, _ in self.connection.execute(sql, [self.blob(search.vector), *search.values()])]

    def set_taken(self, id: int, taken: int) -> None:
        self.connection.execute("UPDATE items SET taken = ? WHERE id = ?", (taken, id))

    def tidy(self) -> None:
        """Pages in the write-ahead log are not read through the map."""
        self.connection.wal_checkpoint()

    def close(self) -> None:
        self.connection.close()


Loader = Callable[[Path, Objects], Database]

PEERS: dict[str, Loader] = {
    "zvec": Zvec,
    "LanceDB": LanceDB,
    "Chroma": Chroma,
    "sqlite-vec": SqliteVec,
}
PACKAGES = {
    "Nearbox": "nearbox",
    "zvec": "zvec",
    "LanceDB": "lancedb",
    "Chroma": "chromadb",
    "sqlite-vec": "sqlite-vec",
}
