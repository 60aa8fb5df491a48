import socket
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from hubs import running_hub
from models import Photo

import nearbox


@pytest.fixture
def path(tmp_path):
    return tmp_path / "test.nearbox"


@pytest.fixture
def store(path):
    with nearbox.open(path, [Photo]) as opened:
        yield opened


@pytest.fixture
def photos(store):
    return store.collection(Photo)


@pytest.fixture
def hub(tmp_path):
    """The URL of a space on a new hub."""
    with running_hub(tmp_path / "hub") as url:
        yield url


@pytest.fixture
def silence():
    """The URL of a socket that never answers."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield f"ws://127.0.0.1:{listener.getsockname()[1]}/team"


@pytest.fixture
def script(path):
    """Runs code in an interpreter of its own, which must end well and quietly, and gives what it printed."""

    def run(code):
        start = f"import os, numpy as np, nearbox\nfrom models import *\npath = {str(path)!r}\n"
        # A shell's background job, and so all that it starts, ignores Ctrl-C.
        start += "import signal\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n"
        command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", start + textwrap.dedent(code)]
        done = subprocess.run(command, cwd=Path(__file__).parent, capture_output=True, text=True, timeout=100)
        assert (done.returncode, done.stderr) == (0, ""), done.stderr
        return done.stdout.splitlines()

    return run
