"""Builds a peer's index, or loads the one that an earlier run kept."""

import json
import sys
import time
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

from data import Data


@dataclass
class Recipe:
    """How one library makes, saves and loads an index."""

    package: str
    # Everything besides the data and the package's version that shapes the index.
    settings: str
    build: Callable[[], Any]
    save: Callable[[Any, str], object]
    load: Callable[[str], Any]


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def build_or_load(name: str, recipe: Recipe, data: Data, keep: Path | None) -> tuple[float, Any]:
    """The seconds that the build took, now or when it was kept, and the index."""
    if keep is None:
        print(f"{data.folder.name}: building {name}", file=sys.stderr)
        return timed(recipe.build)

    index_file = keep / f"{data.folder.name}-{name}.index"
    label_file = keep / f"{data.folder.name}-{name}.json"
    origin = {"version": version(recipe.package), "settings": recipe.settings, "data": zlib.crc32(data.base.data)}
    if label_file.exists() and index_file.exists():
        label = json.loads(label_file.read_text())
        if label["origin"] == origin:
            print(f"{data.folder.name}: loading {index_file}", file=sys.stderr)
            return label["build_seconds"], recipe.load(str(index_file))

    seconds, index = build_or_load(name, recipe, data, keep=None)
    keep.mkdir(parents=True, exist_ok=True)
    # The label is written last, so that a half-saved index is never loaded.
    label_file.unlink(missing_ok=True)
    recipe.save(index, str(index_file))
    label_file.write_text(json.dumps({"origin": origin, "build_seconds": seconds}))
    return seconds, index
