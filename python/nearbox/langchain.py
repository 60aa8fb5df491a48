"""A vector store for LangChain. It needs the extra `langchain`."""

import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import field, make_dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

import nearbox
from nearbox import _metadata_filter
from nearbox._collection import Params
from nearbox._store import StrPath
from nearbox.errors import InvalidValueError, QueryError

try:
    from langchain_core.documents import Document
    from langchain_core.embeddings import Embeddings
    from langchain_core.vectorstores import VectorStore
    from langchain_core.vectorstores.utils import maximal_marginal_relevance
except ModuleNotFoundError as missing:
    missing.add_note("nearbox.langchain needs LangChain: pip install langchain-core")
    raise

Filter = Mapping[str, Any] | str | None
Row = dict[str, Any]


class NearboxVectorStore(VectorStore):
    """Documents in a collection of a Nearbox store, with the fields `key`, `text`, `metadata` and `embedding`.

    `path` is the store's folder. Without one the documents are kept in memory, or in `store`, which the program has
    opened itself, for example with a password. The collection is made by the first documents that are added, with
    `metric`, `stemming` and an index on each key of the metadata in `indexes`. Without these an existing collection
    keeps what it has. `sync` makes it a synced one.

    Each search takes a `filter` on the metadata: a dict such as `{"year": {"$gte": 2020}}`, or one of Nearbox's text
    filters with its `params`. Scores are distances, except in `hybrid_search_with_score`.
    """

    def __init__(
        self,
        embeddings: Embeddings,
        path: StrPath | None = None,
        *,
        store: nearbox.Store | None = None,
        collection: str = "documents",
        metric: Literal["cosine", "l2", "dot"] | None = None,
        stemming: str | None = None,
        indexes: Iterable[str] | None = None,
        sync: bool = False,
    ) -> None:
        if store is not None and path is not None:
            raise InvalidValueError("give path= or store=, not both")
        self._embeddings = embeddings
        self._owns_store = store is None
        self.store = store or (nearbox.in_memory() if path is None else nearbox.open(path))
        self._name = collection
        self._metric = metric
        self._stemming = stemming
        self._indexes = [indexes] if isinstance(indexes, str) else list(indexes or [])
        self._sync = sync
        stored = self._stored_field("embedding")
        if stored and stored.dims and (metric or stemming or self._indexes or sync):
            self._declare(stored.dims)

    @property
    def embeddings(self) -> Embeddings:
        """The model that embeds documents and queries."""
        return self._embeddings

    def close(self) -> None:
        """Closes the store, unless the program has opened it."""
        if self._owns_store:
            self.store.close()

    def _documents(self) -> nearbox.Collection[Row] | None:
        return self.store.collection(self._name) if self._name in self.store.collections() else None

    def _stored_field(self, name: str) -> nearbox.FieldInfo | None:
        documents = self._documents()
        return None if documents is None else next((info for info in documents.fields if info.name == name), None)

    def _declare(self, dims: int) -> nearbox.Collection[Row]:
        vector, text = self._stored_field("embedding"), self._stored_field("text")
        metric: Any = self._metric or (vector and vector.metric) or "cosine"
        stemming = self._stemming or (text.stemming if text else None)
        fields: list[Any] = [
            ("key", Annotated[str, nearbox.Unique()]),
            ("text", Annotated[str, nearbox.FullText(stemming=stemming)]),
            ("metadata", dict[str, Any]),
            ("embedding", Annotated[NDArray[np.float32], nearbox.Vector(dims, metric)]),
            ("id", int, field(default=0)),
        ]
        indexes = [(f"metadata.{key}",) for key in self._indexes]
        mark = nearbox.entity(self._name, indexes=indexes, sync=self._sync, identity="key" if self._sync else None)
        self.store.collection(mark(make_dataclass("StoredDocument", fields)))
        return self.store.collection(self._name)

    @classmethod
    def from_texts(
        cls,
        texts: list[str],
        embedding: Embeddings,
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: list[str] | None = None,
        **kwargs: Any,
    ) -> Self:
        """Makes a vector store, which `kwargs` describe, and adds the texts."""
        made = cls(embedding, **kwargs)
        made.add_texts(texts, metadatas, ids=ids)
        return made

    def add_texts(
        self,
        texts: Iterable[str],
        metadatas: list[dict[str, Any]] | None = None,
        *,
        ids: Sequence[str | None] | None = None,
        **kwargs: Any,
    ) -> list[str]:
        """Adds all the texts or none, and returns their ids. One whose id is taken replaces that document."""
        listed = list(texts)
        for name, given in (("metadatas", metadatas), ("ids", ids)):
            if given and len(given) != len(listed):
                raise InvalidValueError(f"there are {len(listed)} texts and {len(given)} {name}; give one for each")
        if not listed:
            return []
        keys = [key or str(uuid.uuid4()) for key in ids or [None] * len(listed)]
        vectors = self._embeddings.embed_documents(listed)
        documents = self._documents()
        if documents is None:
            documents = self._declare(len(vectors[0]))
        rows = zip(keys, listed, metadatas or [{}] * len(listed), vectors, strict=True)
        names = ("key", "text", "metadata", "embedding")
        documents.put_many((dict(zip(names, row, strict=True)) for row in rows), by="key")
        return keys

    def delete(self, ids: list[str] | None = None, *, filter: Filter = None, params: Params = None, **_: Any) -> bool:
        """Removes the documents that have these ids, or those that match a filter."""
        if (ids is None) == (not filter):
            raise QueryError("give either ids or a filter; to remove everything, call remove_all on the collection")
        where, params = ("key IN ?", [list(ids)]) if ids is not None else _where(filter, params)
        documents = self._documents()
        if documents is not None and where is not None:
            documents.remove_where(where, params)
        return True

    def get_by_ids(self, ids: Sequence[str], /) -> list[Document]:
        """The documents that have these ids, in that order. An id that none has is passed over."""
        documents = self._documents()
        rows = {} if documents is None else {row["key"]: row for row in documents.find("key IN ?", [list(ids)])}
        return [_document(rows[key]) for key in ids if key in rows]

    def _nearest(
        self, embedding: list[float], k: int, filter: Filter = None, params: Params = None, recall: float | None = None
    ) -> list[nearbox.Hit[Row]]:
        where, params = _where(filter, params)
        documents = self._documents()
        return [] if documents is None else documents.nearest(embedding, k, where=where, params=params, recall=recall)

    def similarity_search(self, query: str, k: int = 4, *, hybrid: bool = False, **kwargs: Any) -> list[Document]:
        """The `k` documents nearest to the query. With `hybrid`, its words count too, as in `hybrid_search_with_score`.

        `kwargs` are `filter`, `params` and `recall`.
        """
        search = self.hybrid_search_with_score if hybrid else self.similarity_search_with_score
        return [document for document, _ in search(query, k, **kwargs)]

    def similarity_search_with_score(self, query: str, k: int = 4, **kwargs: Any) -> list[tuple[Document, float]]:
        """The `k` documents nearest to the query, with their distances."""
        hits = self._nearest(self._embeddings.embed_query(query), k, **kwargs)
        return [(_document(hit.object), hit.distance) for hit in hits]

    def similarity_search_by_vector(self, embedding: list[float], k: int = 4, **kwargs: Any) -> list[Document]:
        """The `k` documents nearest to a vector."""
        return [_document(hit.object) for hit in self._nearest(embedding, k, **kwargs)]

    def hybrid_search_with_score(
        self,
        query: str,
        k: int = 4,
        *,
        fetch_k: int = 20,
        weights: tuple[float, float] | None = None,
        filter: Filter = None,
        params: Params = None,
        recall: float | None = None,
    ) -> list[tuple[Document, float]]:
        """Fuses the best `fetch_k` by the query's words with as many by its vector. A higher score is better.

        `weights` says how much the words count, and how much the vector.
        """
        where, params = _where(filter, params)
        documents = self._documents()
        if documents is None:
            return []
        vector = self._embeddings.embed_query(query)
        hits = documents.search(
            query, k, vector=vector, candidates=fetch_k, weights=weights, where=where, params=params, recall=recall
        )
        return [(_document(hit.object), hit.score) for hit in hits]

    def max_marginal_relevance_search(
        self, query: str, k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **kwargs: Any
    ) -> list[Document]:
        """Picks `k` of the `fetch_k` nearest that also differ from each other, the more so the lower `lambda_mult`."""
        embedding = self._embeddings.embed_query(query)
        return self.max_marginal_relevance_search_by_vector(embedding, k, fetch_k, lambda_mult, **kwargs)

    def max_marginal_relevance_search_by_vector(
        self, embedding: list[float], k: int = 4, fetch_k: int = 20, lambda_mult: float = 0.5, **kwargs: Any
    ) -> list[Document]:
        """The same for a vector."""
        rows = [hit.object for hit in self._nearest(embedding, max(k, fetch_k), **kwargs)]
        vectors = [row["embedding"] for row in rows]
        picked = maximal_marginal_relevance(np.asarray(embedding, np.float32), vectors, lambda_mult, k)
        return [_document(rows[at]) for at in picked]

    def _select_relevance_score_fn(self) -> Callable[[float], float]:
        """For vectors of length 1, each metric gives their cosine, and 0 where that is negative."""
        stored = self._stored_field("embedding")
        cosines: dict[str | None, Callable[[float], float]] = {
            "l2": lambda distance: 1 - distance**2 / 2,
            "dot": lambda distance: -distance,
        }
        cosine = cosines.get(stored.metric if stored else None, lambda distance: 1 - distance)
        return lambda distance: min(1.0, max(0.0, cosine(distance)))


def _where(filter: Filter, params: Params) -> tuple[str | None, Params]:
    if isinstance(filter, str):
        return filter, params
    if params is not None:
        raise QueryError("params= is for a filter in text; a dict holds its values itself")
    return (None, None) if filter is None else _metadata_filter.translate(filter)


def _document(row: Row) -> Document:
    return Document(id=row["key"], page_content=row["text"], metadata=row["metadata"])
