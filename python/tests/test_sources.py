import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent.parent


@pytest.mark.parametrize("folder", ["python/src", "bindings/base/src", "bindings/c/src"])
def test_no_rust_files_import_each_other_in_a_circle(folder):
    imports = {}
    for file in (ROOT / folder).glob("*.rs"):
        paths = re.findall(r"\bcrate::(\{[^;]*\}|\w+)", file.read_text())
        imports[file.stem] = {name for path in paths for name in re.findall(r"\w+", path)}
    assert len(imports) > 10 and any(imports.values())
    # This raises, with the files of the circle.
    graphlib.TopologicalSorter(imports).prepare()
