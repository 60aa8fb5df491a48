import gc
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
import pytest

import nearbox
from nearbox import FullText, Vector, errors

KEY = bytes(range(32))
TESTS = Path(__file__).parents[2] / "tests"


@dataclass
class Note:
    text: Annotated[str, FullText()]
    embedding: Annotated[np.ndarray, Vector(256, metric="l2")]
    id: int = 0


def fill(store, count=20):
    store.collection(Note).put_many(Note(f"Rumpelstiltskin {at}", np.full(256, at, np.float32)) for at in range(count))


def is_readable(folder):
    return any(b"Rumpelstiltskin" in file.read_bytes() for file in folder.glob("0*"))


@pytest.mark.parametrize("secret", [{"password": "sésame"}, {"key": KEY}, {"key": bytearray(KEY)}])
def test_a_store_and_its_copies_open_only_with_their_secret(tmp_path, secret):
    live, backup, restored, salvaged = (tmp_path / name for name in "abcd")
    with nearbox.open(live, **secret) as store:
        fill(store)
        store.backup(backup)
    nearbox.restore(backup, restored, **secret)
    assert nearbox.salvage(live, salvaged, **secret).losses == []
    for folder in (live, backup, restored, salvaged):
        assert nearbox.is_encrypted(folder) and not is_readable(folder)
        with pytest.raises(errors.MissingKeyError, match="password= or key="):
            nearbox.open(folder)
        with pytest.raises(errors.WrongKeyError):
            nearbox.open(folder, key=os.urandom(32))
        with nearbox.open(folder, read_only=True, **secret) as store:
            notes = store.collection(Note)
            assert notes.nearest(np.full(256, 7, np.float32), 1)[0].object.text == "Rumpelstiltskin 7"
            assert notes.search("7", 1)[0].id == 8 and store.stats().is_encrypted


def test_an_open_store_changes_its_encryption(path):
    with nearbox.open(path) as store:
        fill(store)
    with pytest.raises(errors.NotEncryptedError):
        nearbox.open(path, password="first")
    with nearbox.open(path) as store:
        store.encrypt(password="first")
        store.change_password(key=KEY)
        store.change_data_key()
        with store.write(), pytest.raises(errors.NestedWriteError):
            store.decrypt()
    assert not is_readable(path)
    with nearbox.open(path, key=KEY) as store:
        store.decrypt()
    with nearbox.open(path) as store:
        assert len(store.collection(Note)) == 20 and is_readable(path)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"password": ""}, "is empty"),
        ({"password": b"hunter2"}, "must be a str"),
        ({"password": "hunter2\ud800"}, "lone surrogate"),
        ({"key": "hunter2"}, "must be bytes"),
        ({"key": b"hunter2"}, "32 bytes, not 7"),
        ({"key": KEY, "password": "hunter2"}, "not both"),
        ({"decryption_budget": -1}, "number of bytes"),
    ],
)
def test_a_bad_secret_is_refused_unquoted_before_a_folder_is_made(path, given, message):
    with pytest.raises(errors.InvalidValueError, match=message) as refusal:
        nearbox.open(path, **given)
    assert "hunter2" not in str(refusal.value) and not path.exists()


def test_iterating_keeps_to_the_budget_and_lent_arrays_outlive_it(path):
    budget = 2 << 20
    with nearbox.open(path, key=KEY, decryption_budget=budget) as store:
        fill(store, 20_000)
        notes = store.collection(Note)
        kept = notes.get(8).embedding
        most = 0
        for at, note in enumerate(notes):
            assert note.embedding[0] == at
            most = max(most, store.stats().decrypted_bytes) if at % 100 == 0 else most
        assert 0 < most < 3 * budget
        store.change_data_key()
    del store, notes
    gc.collect()
    assert not kept.flags.owndata and (kept == 7).all()


@pytest.mark.parametrize(("cipher", "secret"), [("aes", "correct horse battery stäple"), ("chacha", "01" * 32)])
def test_a_script_written_from_the_format_page_decrypts_the_fixtures(cipher, secret):
    pytest.importorskip("cryptography")
    command = [sys.executable, TESTS / "decrypt.py", TESTS / "fixtures" / f"format-1-{cipher}"]
    environment = {**os.environ, "PYTHONUTF8": "1"}
    lines = subprocess.run(command, input=secret.encode(), capture_output=True, check=True, env=environment).stdout
    texts = [f"The Combination is {number * 7919}" for number in range(1, 46)]
    assert all(text.encode() in lines for text in texts) and b"index pages" in lines
