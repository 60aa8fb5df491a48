import importlib.util
import inspect
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
from PIL import Image

import nearbox

PACKAGE = Path(__file__).parent.parent


def test_the_snippets_run_and_print_what_their_comments_say(tmp_path):
    page = (PACKAGE.parent / "docs" / "python.md").read_text()
    code = "".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    expected = re.findall(r"print\(.*\)  # (.*)", code)
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert done.stderr == ""
    assert done.stdout.splitlines() == expected != []


def test_everything_public_has_a_docstring():
    items = [getattr(nearbox, name) for name in nearbox.__all__ if name != "__version__"]
    for cls in list(filter(inspect.isclass, items)):
        items += [method for name, method in inspect.getmembers(cls, inspect.isfunction) if name[0] != "_"]
    assert [item for item in items if not item.__doc__] == []


def test_the_photo_example_indexes_changes_and_finds_the_like(tmp_path, capsys):
    spec = importlib.util.spec_from_file_location("photos", PACKAGE / "examples" / "photos.py")
    example = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(example)

    def mean_colour(pictures):
        """Stands in for the model, which needs torch."""
        return np.resize(pictures.mean((1, 2)).T, (1280, len(pictures))).T

    for name, colour in {"red.png": "#f00", "rose.JPG": "#e23", "blue.png": "#00f", "gone.png": "#f01"}.items():
        Image.new("RGB", (40, 30), colour).save(tmp_path / name)
    (tmp_path / "broken.jpg").write_text("not a picture")
    photos = nearbox.in_memory().collection(example.Photo)
    example.index(photos, tmp_path, mean_colour)
    (tmp_path / "gone.png").unlink()
    example.index(photos, tmp_path, mean_colour)
    example.like(photos, tmp_path / "red.png", mean_colour, 5)
    printed = capsys.readouterr()
    first, second, *hits = printed.out.splitlines()
    assert (first[:19], second[:19]) == ("indexed 4, forgot 0", "indexed 0, forgot 1")
    assert [Path(hit).name for hit in hits] == ["rose.JPG", "blue.png"]
    assert "broken.jpg" in printed.err
