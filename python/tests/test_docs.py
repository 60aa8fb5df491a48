import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import nearbox

PACKAGE = Path(__file__).parent.parent


@pytest.mark.parametrize("name", ["../docs/python.md", "README.md"])
def test_the_snippets_run_and_print_what_their_comments_say(tmp_path, name):
    page = (PACKAGE / name).read_text()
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
