"""The photo example. Its test with the real model needs torch, which `python/check` does not install."""

import csv
import importlib.util
import io
import json
import os
import signal
import subprocess
import sys
import urllib.request
from pathlib import Path

import numpy as np
import pytest
from PIL import ExifTags, Image

import nearbox

ROOT = Path(__file__).parents[2]
SCRIPT = ROOT / "python" / "examples" / "photos.py"
spec = importlib.util.spec_from_file_location("photos", SCRIPT)
example = importlib.util.module_from_spec(spec)
spec.loader.exec_module(example)


def test_only_what_has_changed_is_embedded(tmp_path, capsys):
    embedded = []

    def mean_colour(images):
        embedded.append(len(images))
        return np.array([np.resize(np.asarray(image).mean((0, 1)), example.DIMS) for image in images])

    for name, colour in {"red.png": "#f00", "rose.JPG": "#e23", "blue.png": "#0f0", "gone.png": "#f01"}.items():
        Image.new("RGB", (40, 30), colour).save(tmp_path / name)
    (tmp_path / "broken.jpg").write_text("not a picture")
    (tmp_path / "dangling.png").symlink_to("nowhere")
    pictures = nearbox.in_memory().collection(example.Picture)
    example.index(pictures, tmp_path, mean_colour)
    example.index(pictures, tmp_path, mean_colour)
    (tmp_path / "gone.png").unlink()
    Image.new("RGB", (500, 300), "#00f").save(tmp_path / "blue.png")
    example.index(pictures, tmp_path, mean_colour)
    assert embedded == [4, 1]

    example.like(pictures, tmp_path / "red.png", mean_colour, 5)
    printed = capsys.readouterr()
    *reports, nearest, furthest = printed.out.splitlines()
    assert [line.split(";")[0] for line in reports] == [f"indexed {n}, forgot {m}" for n, m in [(4, 0), (0, 0), (1, 1)]]
    assert [Path(nearest).name, Path(furthest).name] == ["rose.JPG", "blue.png"]
    assert "broken.jpg" in printed.err and "dangling.png" in printed.err


def test_a_photo_is_seen_as_a_viewer_shows_it(tmp_path):
    sideways, exif = Image.new("RGB", (60, 20), "white"), Image.Exif()
    sideways.paste("black", (0, 0, 30, 20))
    exif[ExifTags.Base.Orientation] = 6
    sideways.save(tmp_path / "turned.jpg", exif=exif)
    small = Image.open(io.BytesIO(example.thumbnail(example.upright(tmp_path / "turned.jpg"))))
    assert small.size == (20, 60) and small.getpixel((10, 5))[0] < 50 < 200 < small.getpixel((10, 55))[0]

    Image.new("RGBA", (4, 4)).save(tmp_path / "clear.png")
    Image.fromarray(np.full((4, 4), 0x8000, np.uint16)).save(tmp_path / "deep.png")
    assert example.upright(tmp_path / "clear.png").getpixel((0, 0)) == (255, 255, 255)
    assert example.upright(tmp_path / "deep.png").getpixel((0, 0)) == (128, 128, 128)


@pytest.mark.skipif(not importlib.util.find_spec("torch"), reason="this needs torch and transformers")
def test_the_sample_goes_from_a_folder_to_the_gallery(tmp_path):
    count, sample, folder = 200, ROOT / "datasets" / "sample", tmp_path / "pictures"
    labels = [row["label"] for row in csv.DictReader((sample / "meta.csv").read_text().splitlines())]
    folder.mkdir()
    for row, pixels in enumerate(np.load(sample / "pictures.npy")[:count]):
        Image.fromarray(pixels.reshape(28, 28)).save(folder / f"{row}.png")
    path = os.pathsep.join([str(Path(os.environ["NEARBOX_COMMAND"]).parent), os.environ["PATH"]])
    settings = {"cwd": tmp_path, "env": os.environ | {"PATH": path}, "stdout": subprocess.PIPE, "text": True}

    command = [sys.executable, SCRIPT, "index", folder, "--gallery"]
    with subprocess.Popen(command, start_new_session=True, **settings) as process:
        try:
            report, _, link = (process.stdout.readline().strip() for _ in range(3))
            assert report == f"indexed {count}, forgot 0; the store has {count} photos"
            page, route = link.split("#")
            assert route == "collection=Picture&view=gallery"
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with direct.open(f"{page}api/store") as answer:
                assert json.load(answer)["collections"][0]["objects"] == count
        finally:
            os.killpg(process.pid, signal.SIGTERM)

    like = subprocess.run([sys.executable, SCRIPT, "like", folder / "0.png", "--count", "1"], check=True, **settings)
    assert labels[int(Path(like.stdout.split()[1]).stem)] == labels[0]
    with nearbox.open(tmp_path / "photos.nearbox") as store:
        pictures = store.collection(example.Picture)
        pairs = [(picture.path, pictures.nearest_to(picture.id, 1)[0].object.path) for picture in pictures]
    # There are ten labels, so chance would give a tenth.
    assert np.mean([labels[int(Path(a).stem)] == labels[int(Path(b).stem)] for a, b in pairs]) > 0.6
