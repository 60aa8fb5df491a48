"""The objects of one entity."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, Literal, SupportsIndex, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nearbox import _columns, _native, _tables
from nearbox._async import off_the_loop
from nearbox._model import EntitySpec
from nearbox._native import Hit, Scored
from nearbox._results import Changes, FieldInfo
from nearbox._watch import Watch
from nearbox.errors import InvalidValueError

if TYPE_CHECKING:
    import pandas
    import polars
    import pyarrow

T = TypeVar("T")
Params = Sequence[Any] | Mapping[str, Any] | None
Order = str | Sequence[str] | None
Key = str | Sequence[str] | None

# Objects that iteration holds at a time.
PAGE = 1024


class Collection(Generic[T]):
    """The objects of one entity: instances of a dataclass, or dicts if the collection was opened by name.

    From a `Store`, each read sees the latest commit, and each write is a transaction of its own, durable on return.
    From a `Snapshot` or a `Transaction`, it works on that.

    `where` is a filter such as `"label = ? AND year > 2020"`. `params` holds its values: a list for `?`, or a dict for
    `:name`. `order_by` is a field's name or a list of them, as `"-year"` or `"year:desc"` for highest first; ties go
    by id.
    """

    def __init__(self, native: "_native.Collection[T]", entity: EntitySpec | None) -> None:
        self._native, self._entity = native, entity

    @property
    def name(self) -> str:
        """The stored name."""
        return self._native.name()

    @property
    def fields(self) -> list[FieldInfo]:
        """The stored fields besides the id, oldest first."""
        return [FieldInfo(*parts) for parts in self._native.fields()]

    @property
    def is_synced(self) -> bool:
        """Whether the store has its objects synced with other devices."""
        return self._native.sync_mode()[0]

    @property
    def identity(self) -> str | None:
        """The field by which synced objects from different devices are the same, if there is one."""
        return self._native.sync_mode()[1]

    def put(self, obj: T | Mapping[str, Any], *, by: Key = None) -> int:
        """Stores an object and returns its id, leaving `obj` as it is. An id of 0 or `None` gets a new one.

        Any other id adds or replaces that object. With `by`, an object that has the same value in that unique field is
        replaced, and keeps its id. `by` may also be a unique path, or a tuple of the fields of a composite key. Fields
        that a dict leaves out keep their stored values, or take their defaults.
        """
        return self._native.put(obj, by)

    def insert(self, obj: T | Mapping[str, Any]) -> int:
        """Like `put`, but raises `AlreadyExistsError` if an object has the id."""
        return self._native.insert(obj)

    def update(self, obj: T | Mapping[str, Any]) -> None:
        """Like `put`, but raises `NotFoundError` unless an object has the id."""
        self._native.update(obj)

    def put_many(self, objects: Iterable[T | Mapping[str, Any]], *, by: Key = None) -> list[int]:
        """Puts all objects or none, and returns their ids. In a `Transaction`, those before a failure stay in it.

        An id that was issued to an earlier object of the batch is refused. Ids counted from 0 lead to that.
        """
        return self._native.put_many(objects, by)

    def load(
        self, vectors: ArrayLike | None = None, columns: Any = None, *, field: str | None = None, by: Key = None
    ) -> NDArray[np.int64]:
        """Like `put_many`, with an object for each row of a 2-D array and of columns of the same length.

        `vectors` goes to the vector field, or to `field` if there are several. `columns` is a dict of lists or arrays
        by stored name, a pandas or polars data frame or an Arrow table; it may hold `id`, and further vectors. A pandas
        index that is named after a field is a column too. The ids come back as int64, or as uint64 if one needs it.
        """
        given = _columns.named(columns)
        if _columns.has_named_index(columns):
            given = _columns.index_levels(columns, ["id", *(info.name for info in self.fields)]) | given
        if vectors is not None:
            field = field or self._native.vector_field()
            if field in given:
                raise InvalidValueError(f"`{field}` is given twice: as the vectors, and among the columns")
            if getattr(vectors, "ndim", 2) != 2 and getattr(vectors, "dtype", None) != np.object_:
                raise InvalidValueError(f"vectors must be 2-D, with a row for each object; got {np.shape(vectors)}")
            given[field] = vectors
        rows = _columns.length(given)
        if self._entity and by is None and "id" not in given:
            _columns.check_complete(self._entity, given)
        ids = self._native.load([_columns.column(name, column) for name, column in given.items()], rows, by)
        return ids.view(np.int64) if ids.max(initial=0) < 2**63 else ids  # type: ignore[return-value]

    def get(self, id: SupportsIndex) -> T | None:
        """The object with this id, or `None`."""
        return self._native.get_many((id,))[0]

    def get_many(self, ids: Iterable[SupportsIndex]) -> list[T | None]:
        """For each id its object or `None`, all from one state of the store."""
        return self._native.get_many(ids)

    def remove(self, id: SupportsIndex) -> bool:
        """Removes an object, and returns whether it existed."""
        return self._native.remove_many((id,)) > 0

    def remove_many(self, ids: Iterable[SupportsIndex]) -> int:
        """Removes all these objects or none, and returns how many existed."""
        return self._native.remove_many(ids)

    def remove_where(self, where: str, params: Params = None) -> int:
        """Removes the objects that match, and returns how many there were."""
        if where is None:
            raise InvalidValueError("remove_where needs a filter; remove_all removes every object")
        return self._native.remove_where((where, params, None, None, None))

    def remove_all(self) -> int:
        """Removes every object, and returns how many there were. Their ids are not issued again."""
        return self._native.remove_all()

    def find(
        self,
        where: str | None = None,
        params: Params = None,
        *,
        order_by: Order = None,
        limit: int | None = None,
        offset: int = 0,
    ) -> list[T]:
        """The objects that match."""
        return self._native.find((where, params, order_by, limit, offset))

    def first(self, where: str | None = None, params: Params = None, *, order_by: Order = None) -> T | None:
        """The first object that matches, or `None`."""
        return next(iter(self.find(where, params, order_by=order_by, limit=1)), None)

    def ids(
        self,
        where: str | None = None,
        params: Params = None,
        *,
        order_by: Order = None,
        limit: int | None = None,
        offset: int = 0,
    ) -> list[int]:
        """The ids of the objects that match."""
        return self._native.ids((where, params, order_by, limit, offset))

    def count(self, where: str | None = None, params: Params = None) -> int:
        """The number of objects that match."""
        return self._native.count((where, params, None, None, None))

    def explain(self, where: str | None = None, params: Params = None, *, order_by: Order = None) -> str:
        """The plan of a query, one step a line. The wording is for people, and may change."""
        return self._native.explain((where, params, order_by, None, None))

    def nearest(
        self,
        vector: ArrayLike,
        k: int = 10,
        *,
        where: str | None = None,
        params: Params = None,
        recall: float | None = None,
        ef: int | None = None,
        field: str | None = None,
        exact: bool = False,
        max_distance: float | None = None,
        after: "Hit[T] | tuple[int, float] | None" = None,
    ) -> list[Hit[T]]:
        """The `k` matching objects nearest to `vector`, or all if there are fewer, nearest first.

        Which objects they are is approximate. `recall` is the share of the true nearest to find, on average over
        queries: 0.98 by default, less is faster, and 1 finds them all, as `exact` does. In its place, `ef` sets how
        many candidates are kept. `field` chooses among several vector fields. Hits beyond `max_distance` are left out.

        For the next page, pass the last hit, or its `(id, distance)`, as `after`. No page repeats a hit.
        """
        return self._native.nearest(vector, (k, where, params, recall, ef, field, exact, max_distance, after))

    def nearest_to(
        self,
        id: SupportsIndex,
        k: int = 10,
        *,
        where: str | None = None,
        params: Params = None,
        recall: float | None = None,
        ef: int | None = None,
        field: str | None = None,
        exact: bool = False,
        max_distance: float | None = None,
        after: "Hit[T] | tuple[int, float] | None" = None,
    ) -> list[Hit[T]]:
        """Like `nearest` with the vector of a stored object, which is left out of the hits."""
        return self._native.nearest_to(id, (k, where, params, recall, ef, field, exact, max_distance, after))

    def nearest_many(
        self,
        queries: ArrayLike,
        k: int = 10,
        *,
        where: str | None = None,
        params: Params = None,
        recall: float | None = None,
        ef: int | None = None,
        threads: int | None = None,
        field: str | None = None,
        exact: bool = False,
        max_distance: float | None = None,
    ) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
        """Like `nearest` for each row of `queries`, all in one state of the store, on `threads` threads or all cores.

        Returns the ids and the distances, both of shape `(len(queries), k)`. A row with fewer than `k` hits is filled
        up with the id -1 and the distance `inf`.
        """
        how = (k, where, params, recall, ef, field, exact, max_distance, None)
        return self._native.nearest_many(queries, how, threads)

    def search(
        self,
        text: str,
        k: int = 10,
        *,
        where: str | None = None,
        params: Params = None,
        field: str | None = None,
        match: Literal["any", "all", "phrase"] = "any",
        prefix: bool = False,
        after: "Scored[T] | tuple[int, float] | None" = None,
        vector: ArrayLike | None = None,
        vector_field: str | None = None,
        weights: tuple[float, float] | None = None,
        candidates: int | None = None,
        recall: float | None = None,
    ) -> list[Scored[T]]:
        """The `k` matching objects whose `FullText` field best fits the words of `text`, highest BM25 score first.

        `text` is plain words, never syntax. `match` says whether an object needs any of them, all, or all in a row.
        With `prefix`, the last may be unfinished. `field` chooses among several full-text fields. For the next page,
        pass the last hit, or its `(id, score)`, as `after`; scores change with the collection, so page in a `Snapshot`.

        With a `vector` the search is hybrid: it takes `candidates` objects (at least `k`) by the words and as many by
        the vector, and each of the two rankings adds `weight / (60 + rank)` to an object's score. `weights` is for the
        words and for the vector. `vector_field` and `recall` are as `field` and `recall` in `nearest`.
        """
        return self._native.search(
            {
                "text": text,
                "k": k,
                "filter": where,
                "params": params,
                "field": field,
                "need": match,
                "prefix": prefix,
                "after": after,
                "vector": vector,
                "vector_field": vector_field,
                "weights": weights,
                "candidates": candidates,
                "recall": recall,
            }
        )

    def watch(
        self, where: str | None = None, params: Params = None, *, order_by: Order = None, limit: int | None = None
    ) -> Watch[list[T]]:
        """Yields what `find` gives at once, and again whenever that has changed."""
        return Watch(self._native.watch((where, params, order_by, limit, None)))

    def watch_object(self, id: SupportsIndex) -> Watch[T | None]:
        """Yields an object at once, and again whenever it has changed; `None` while it does not exist."""
        return Watch(self._native.watch_object(id))

    def changes(self) -> Watch[Changes]:
        """Yields the ids that are put and removed from now on."""
        return Watch(self._native.changes())

    def to_arrow(self, results: Iterable[object] | None = None) -> "pyarrow.Table":
        """A table of objects or hits that this collection has given, or else of all its objects. It needs pyarrow.

        The columns are `id` and the fields, under their stored names. Hits also have `_distance`, and those of a search
        by words `_score` and `_word_score`. Free-form values and integers of 128 bits become JSON text.
        """
        return self._results(results).to_arrow()

    def to_polars(self, results: Iterable[object] | None = None) -> "polars.DataFrame":
        """The table of `to_arrow`, for polars."""
        import polars

        return polars.DataFrame(self.to_arrow(results))

    def to_pandas(self, results: Iterable[object] | None = None) -> "pandas.DataFrame":
        """Likewise for pandas. Lists, dicts, free-form values and integers of 128 bits stay Python's own."""
        return self._results(results).to_pandas()

    def _results(self, results: Iterable[object] | None) -> _tables.Results:
        return _tables.Results(self._native, self.find() if results is None else results)

    @property
    def aio(self) -> "AsyncCollection[T]":
        """The same calls for an asyncio program, as in `await photos.aio.nearest(vector)`."""
        return AsyncCollection(self)

    def __len__(self) -> int:
        return self.count()

    def __contains__(self, id: SupportsIndex) -> bool:
        return self._native.contains(id)

    def __iter__(self) -> Iterator[T]:
        """Every object as it is at this call, in the order of the ids, read a page at a time."""
        frozen = self._native.frozen()
        ids = frozen.ids((None, None, None, None, None))
        pages = (frozen.get_many(ids[at : at + PAGE]) for at in range(0, len(ids), PAGE))
        return (obj for page in pages for obj in page if obj is not None)

    def __repr__(self) -> str:
        return f"<nearbox.Collection {self.name!r}>"


class AsyncCollection(Generic[T]):
    """The calls of a `Collection` as coroutines, each of which runs on a thread of the loop's executor.

    A call goes on if its task is cancelled, so such a write may still be stored.
    """

    def __init__(self, collection: Collection[T]) -> None:
        self.put = off_the_loop(collection.put)
        self.insert = off_the_loop(collection.insert)
        self.update = off_the_loop(collection.update)
        self.put_many = off_the_loop(collection.put_many)
        self.load = off_the_loop(collection.load)
        self.get = off_the_loop(collection.get)
        self.get_many = off_the_loop(collection.get_many)
        self.remove = off_the_loop(collection.remove)
        self.remove_many = off_the_loop(collection.remove_many)
        self.remove_where = off_the_loop(collection.remove_where)
        self.remove_all = off_the_loop(collection.remove_all)
        self.find = off_the_loop(collection.find)
        self.first = off_the_loop(collection.first)
        self.ids = off_the_loop(collection.ids)
        self.count = off_the_loop(collection.count)
        self.nearest = off_the_loop(collection.nearest)
        self.nearest_to = off_the_loop(collection.nearest_to)
        self.nearest_many = off_the_loop(collection.nearest_many)
        self.search = off_the_loop(collection.search)
