"""Indexes a folder of photos, and finds those that look alike.

    pip install ./python torch transformers pillow
    cargo install --locked --path cli
    python python/examples/photos.py index ~/Pictures
    python python/examples/photos.py like ~/Pictures/beach.jpg

Indexing again only embeds what is new or changed, and forgets what is gone. It can be interrupted at any time.
"""

import argparse
import functools
import io
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageOps

import nearbox

MODEL = "facebook/dinov2-small"
DIMS = 384
# The model has learnt from squares of this side, whose colours were scaled by ImageNet's statistics.
SIDE = 224
MEAN = (0.485, 0.456, 0.406)
DEVIATION = (0.229, 0.224, 0.225)
SUFFIXES = {".jpg", ".jpeg", ".png", ".webp", ".avif", ".heic", ".gif", ".bmp", ".tif", ".tiff"}
BATCH = 16
Embed = Callable[[list[Image.Image]], NDArray[np.float32]]


@dataclass
class Picture:
    path: Annotated[str, nearbox.Unique()]
    # The file's size and the time of its last change.
    stamp: str
    thumbnail: bytes
    embedding: Annotated[NDArray[np.float32], nearbox.Vector(DIMS, "cosine")]
    id: int = 0


@functools.cache
def model() -> Any:
    """Downloads 88 MB the first time."""
    from transformers import AutoModel

    return AutoModel.from_pretrained(MODEL).eval()


def dinov2(images: list[Image.Image]) -> NDArray[np.float32]:
    import torch

    squares = np.stack([np.asarray(ImageOps.fit(image, (SIDE, SIDE))) for image in images])
    scaled = ((squares / 255 - MEAN) / DEVIATION).astype(np.float32)
    with torch.inference_mode():
        return np.asarray(model()(torch.from_numpy(scaled).permute(0, 3, 1, 2)).pooler_output)


def upright(path: Path) -> Image.Image:
    """A photo as it is meant to be seen, in RGB, and no larger than the model needs."""
    with Image.open(path) as file:
        file.draft("RGB", (SIDE, SIDE))
        image = ImageOps.exif_transpose(file)
    if image.mode.startswith("I;16"):
        # Converting would make all but the darkest grey white.
        image = Image.fromarray((np.asarray(image) >> 8).astype(np.uint8))
    coloured = image.convert("RGBA")
    on_white = Image.alpha_composite(Image.new("RGBA", coloured.size, "white"), coloured).convert("RGB")
    return ImageOps.cover(on_white, (SIDE, SIDE)) if min(on_white.size) > SIDE else on_white


def thumbnail(image: Image.Image) -> bytes:
    small, file = image.copy(), io.BytesIO()
    small.thumbnail((SIDE, SIDE))
    small.save(file, "JPEG")
    return file.getvalue()


def skip(file: Path, cause: Exception) -> None:
    print(f"skipped {str(file)!r}: {cause}", file=sys.stderr)


def stamps_in(folder: Path) -> dict[str, str]:
    stamps = {}
    for file in sorted(folder.rglob("*")):
        if file.suffix.lower() in SUFFIXES and not file.is_dir():
            try:
                # A name that is not valid Unicode cannot be stored as text.
                str(file).encode()
                status = file.stat()
                stamps[str(file)] = f"{status.st_size} {status.st_mtime_ns}"
            except (OSError, UnicodeError) as cause:
                skip(file, cause)
    return stamps


def index(pictures: nearbox.Collection[Picture], folder: Path, embed: Embed) -> None:
    folder = folder.resolve()
    stamps = stamps_in(folder)
    known = {picture.path: (picture.id, picture.stamp) for picture in pictures}
    gone = [id for path, (id, _) in known.items() if Path(path).is_relative_to(folder) and path not in stamps]
    forgotten = pictures.remove_many(gone)
    waiting = [path for path, stamp in stamps.items() if path not in known or known[path][1] != stamp]
    indexed = 0
    for start in range(0, len(waiting), BATCH):
        images = {}
        for path in waiting[start : start + BATCH]:
            try:
                images[path] = upright(Path(path))
            # Pillow's decoders raise errors of many kinds for a broken file.
            except Exception as cause:
                skip(Path(path), cause)
                forgotten += pictures.remove_where("path = ?", [path])
        if images:
            columns = {
                "path": list(images),
                "stamp": [stamps[path] for path in images],
                "thumbnail": [thumbnail(image) for image in images.values()],
            }
            indexed += len(pictures.load(embed(list(images.values())), columns, by="path"))
        if sys.stderr.isatty():
            print(f"{indexed} of {len(waiting)}", end="\r", file=sys.stderr)
    print(f"indexed {indexed}, forgot {forgotten}; the store has {len(pictures)} photos", flush=True)


def like(pictures: nearbox.Collection[Picture], file: Path, embed: Embed, count: int) -> None:
    vector = embed([upright(file)])[0]
    for hit in pictures.nearest(vector, count, where="path != ?", params=[str(file.resolve())]):
        print(f"{hit.distance:.3f}  {hit.object.path}")


def show_gallery(store: str) -> None:
    """Runs the inspector until Ctrl-C. It prints a link, in whose gallery a click leads to similar photos."""
    try:
        subprocess.run(["nearbox", "inspect", "--collection", "Picture", "--view", "gallery", "--", store], check=False)
    except FileNotFoundError:
        print("to see them in a gallery, install the command: cargo install --locked --path cli", file=sys.stderr)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("command", choices=["index", "like"])
    parser.add_argument("path", type=Path, help="the folder to index, or the photo to match")
    parser.add_argument("--store", default="photos.nearbox", help="where to keep the index (default %(default)s)")
    parser.add_argument("--count", type=int, default=5, help="how many photos to show (default %(default)s)")
    parser.add_argument(
        "--gallery",
        action=argparse.BooleanOptionalAction,
        default=sys.stdout.isatty(),
        help="end an index in the inspector's gallery (default: on a terminal)",
    )
    arguments = parser.parse_args()
    is_indexing = arguments.command == "index"
    if is_indexing and not arguments.path.is_dir():
        parser.error(f"{arguments.path} is not a folder")
    try:
        with nearbox.open(arguments.store, [Picture], read_only=not is_indexing) as store:
            if is_indexing:
                index(store.collection(Picture), arguments.path, dinov2)
            else:
                like(store.collection(Picture), arguments.path, dinov2, arguments.count)
        if is_indexing and arguments.gallery:
            show_gallery(arguments.store)
    except ModuleNotFoundError as missing:
        sys.exit(f"{missing}; --help says what to install")
    except (nearbox.NearboxError, OSError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)


if __name__ == "__main__":
    main()
