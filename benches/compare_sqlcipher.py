"""An encrypted store against SQLCipher, both from Python and both with a raw key.

pip install sqlcipher3 ./python && python3 benches/compare_sqlcipher.py
"""

import random
import statistics
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import sqlcipher3

import nearbox

COUNT = 500_000
BATCH = 10_000
GETS = 100_000
ROUNDS = 5
KEY = bytes(range(32))


@dataclass
class Item:
    id: int
    kind: int
    time: int
    price: float
    name: str


class Nearbox:
    def __init__(self, folder: Path) -> None:
        self.store = nearbox.open(folder / "store", [Item], key=KEY)
        self.items = self.store.collection(Item)

    def insert(self, items: list[Item], _rows: list[tuple[Any, ...]]) -> None:
        for start in range(0, COUNT, BATCH):
            self.items.put_many(items[start : start + BATCH])

    def get(self, ids: list[int]) -> list[Item | None]:
        return [self.items.get(id) for id in ids]

    def close(self) -> None:
        self.store.close()


class Sqlcipher:
    def __init__(self, folder: Path, cache_kib: int) -> None:
        self.connection = sqlcipher3.connect(str(folder / "store.db"))
        for pragma in (f"key = \"x'{KEY.hex()}'\"", "journal_mode = WAL", "synchronous = FULL"):
            self.connection.execute(f"PRAGMA {pragma}")
        self.connection.execute(f"PRAGMA cache_size = -{cache_kib}")
        self.connection.execute("CREATE TABLE IF NOT EXISTS items (id INTEGER PRIMARY KEY, kind, time, price, name)")

    def insert(self, _items: list[Item], rows: list[tuple[Any, ...]]) -> None:
        for start in range(0, COUNT, BATCH):
            with self.connection:
                self.connection.executemany("INSERT INTO items VALUES (?, ?, ?, ?, ?)", rows[start : start + BATCH])

    def get(self, ids: list[int]) -> list[Item | None]:
        execute = self.connection.cursor().execute
        return [Item(*execute("SELECT * FROM items WHERE id = ?", (id,)).fetchone()) for id in ids]

    def close(self) -> None:
        self.connection.close()


Opener = Callable[[Path], Nearbox | Sqlcipher]
CONTENDERS: dict[str, Opener] = {
    "Nearbox": Nearbox,
    "SQLCipher, default cache": lambda folder: Sqlcipher(folder, 2000),
    "SQLCipher, cache of 1 GiB": lambda folder: Sqlcipher(folder, 1 << 20),
}


def measure(open_in: Opener, folder: Path, items: list[Item], rows: list[tuple[Any, ...]]) -> dict[str, float]:
    """Operations per second. Inserting includes opening and closing."""
    began = time.perf_counter()
    store = open_in(folder)
    store.insert(items, rows)
    store.close()
    rates = {"batch insert": COUNT / (time.perf_counter() - began)}
    store = open_in(folder)
    ids = random.sample(range(1, COUNT + 1), GETS)
    for operation in ("first get by id", "later get by id"):
        began = time.perf_counter()
        found = store.get(ids)
        rates[operation] = GETS / (time.perf_counter() - began)
        if found != [items[id - 1] for id in ids]:
            raise RuntimeError("an object has come back changed")
    store.close()
    return rates


def main() -> None:
    random.seed(1)
    number = random.randrange
    items = [
        Item(id, number(10**5), number(10**12), random.random(), f"item {number(2**32)}") for id in range(1, COUNT + 1)
    ]
    rows = [astuple(item) for item in items]
    # The system's temporary folder may be in memory, where a sync costs nothing.
    parent = Path(__file__).parents[1] / "target" / "bench-stores"
    parent.mkdir(parents=True, exist_ok=True)
    rates: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for _ in range(ROUNDS):
        for name, open_in in CONTENDERS.items():
            with tempfile.TemporaryDirectory(dir=parent) as folder:
                for operation, rate in measure(open_in, Path(folder), items, rows).items():
                    rates[operation][name].append(rate)
    for operation, by_name in rates.items():
        medians = {name: statistics.median(passes) for name, passes in by_name.items()}
        cells = (f"{name} {rate:,.0f}/s ({medians['Nearbox'] / rate:.1f})" for name, rate in medians.items())
        print(f"{operation}: {'; '.join(cells)}")


if __name__ == "__main__":
    main()
