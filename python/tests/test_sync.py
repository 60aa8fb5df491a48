"""What reaches other devices, and what a link reports."""

import ipaddress
import queue
import re
import subprocess
import sys
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated

import numpy as np
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from hubs import PATIENCE, SECRET, catch_up, running_hub, token
from models import Task

import nearbox
from nearbox import Changes, Ref, Unique, errors, sync


@nearbox.entity(sync=True)
@dataclass
class Member:
    email: Annotated[str, Unique()]
    name: str = ""
    id: int = 0


@nearbox.entity(sync=True, identity="name")
@dataclass
class Tag:
    name: str
    colour: str = ""
    id: int = 0


@nearbox.entity(sync=True)
@dataclass
class Badge:
    owner: Annotated[int, Ref(Member)]
    id: int = 0


@dataclass
class Draft:
    text: str
    id: int = 0


@pytest.fixture
def devices():
    with nearbox.in_memory([Task, Tag, Badge, Draft]) as one, nearbox.in_memory([Draft, Badge, Tag, Task]) as other:
        yield one, other


def test_edits_made_offline_merge_by_field(hub, devices):
    ann, bob = devices
    ann.collection(Task).put(Task("Buy milk", tags={"shop"}))
    ann.collection(Draft).put(Draft("Not for others"))
    catch_up(hub, ann, bob)
    ann.collection(Task).put({"id": 1, "title": "Buy oat milk", "tags": {"shop", "vegan"}})
    task = bob.collection(Task).first()
    task.done = True
    task.tags.add("today")
    bob.collection(Task).put(task)
    catch_up(hub, ann, bob, ann)
    for store in devices:
        assert store.collection(Task).find() == [Task("Buy oat milk", True, {"shop", "today", "vegan"}, id=1)]
    assert len(bob.collection(Draft)) == 0


def test_vectors_arrive_and_are_searchable(hub, devices):
    ann, bob = devices
    vectors = np.random.default_rng(1).normal(size=(300, 3)).astype(np.float32)
    ann.collection(Task).load(vectors, {"title": [f"task {n}" for n in range(300)]})
    catch_up(hub, ann, bob)
    hit = bob.collection(Task).nearest(vectors[42], 1)[0]
    assert hit.object.title == "task 42"
    assert np.array_equal(hit.object.embedding, vectors[42])


def test_objects_with_one_identity_become_one(hub, devices):
    ann, bob = devices
    ann.collection(Tag).put(Tag("urgent", "red"))
    bob.collection(Tag).put_many([Tag("later"), Tag("urgent", "red")])
    catch_up(hub, ann, bob, ann)
    for store in devices:
        assert [tag.name for tag in store.collection(Tag).find(order_by="name")] == ["later", "urgent"]
        assert store.rejections() == []
    with pytest.raises(errors.InvalidValueError, match="cannot change"):
        ann.collection(Tag).put(Tag("renamed", id=1))


def test_a_reference_follows_its_target_to_another_local_id(hub, devices):
    ann, bob = devices
    bob.collection(Member).put(Member("bob@example.com"))
    ann.collection(Badge).put(Badge(ann.collection(Member).put(Member("ann@example.com"))))
    catch_up(hub, ann, bob)
    assert bob.collection(Member).get(bob.collection(Badge).first().owner) == Member("ann@example.com", id=2)


def test_watches_fire_and_listeners_have_heard_when_a_wait_ends(hub, devices):
    ann, bob = devices
    sent, heard = [], []
    with (
        ann.connect(hub, secret=SECRET, on_event=sent.append, name="Ann's laptop") as from_ann,
        bob.connect(hub, secret=SECRET, on_event=heard.append) as from_bob,
        bob.collection(Task).watch("done = false") as watch,
    ):
        assert next(watch) == []
        ann.collection(Task).put(Task("Call"))
        assert [task.title for task in watch.next(PATIENCE)] == ["Call"]
        assert from_ann.wait(PATIENCE) and from_bob.wait()
        assert (from_bob.is_connected, from_bob.last_error) == (True, None)
        assert heard == [sync.Connected(may_write=True), sync.Received({"Task": Changes([1], [], lagged=False)})]
        assert [(event.bytes > 0, event.parts_left) for event in sent if isinstance(event, sync.Sent)] == [(True, 0)]
    assert not from_bob.is_connected


def test_a_large_change_reports_its_progress(hub, devices):
    ann, bob = devices
    ann.collection(Task).put_many(Task(f"{n}" * 10_000) for n in range(200))
    catch_up(hub, ann)
    heard = []
    assert bob.connect(hub, secret=SECRET, on_event=heard.append).wait(PATIENCE)
    steps = [event for event in heard if isinstance(event, sync.Receiving)]
    assert steps and all(step.bytes > 0 and 0 <= step.share <= 1 for step in steps)
    assert len(bob.collection(Task)) == 200


def test_pending_edits_are_listed_until_they_are_sent(hub, devices):
    store = devices[0]
    tags = store.collection(Tag)
    tags.put(Tag("urgent"))
    tags.put(Tag("urgent", "red", id=1))
    tags.remove(1)
    pending = store.pending()
    assert (pending.transactions, pending.bytes > 0) == (3, True)
    assert pending.edits == [
        sync.Edit("Tag", "create", 1, {"name": "urgent", "colour": ""}),
        sync.Edit("Tag", "update", 1, {"colour": "red"}),
        sync.Edit("Tag", "remove", 1, {}),
    ]
    assert store.pending(limit=1) == sync.Pending(3, pending.bytes, pending.edits[:1])
    catch_up(hub, store)
    assert store.pending() == nearbox.in_memory().pending() == sync.Pending(0, 0, [])


def test_a_rejected_transaction_is_undone_and_kept_until_it_is_dismissed(hub, devices):
    ann, bob = devices
    ann.collection(Member).put(Member("desk@example.com", "Ann"))
    bob.collection(Member).put(Member("desk@example.com", "Bob"))
    catch_up(hub, ann)
    heard = []
    assert bob.connect(hub, secret=SECRET, on_event=heard.append).wait(PATIENCE)
    assert [member.name for member in bob.collection(Member)] == ["Ann"]
    [rejection] = bob.rejections()
    assert "unique" in rejection.reason
    assert rejection.edits == [sync.Edit("Member", "create", None, {"email": "desk@example.com", "name": "Bob"})]
    assert [event.rejection.id for event in heard if isinstance(event, sync.Rejected)] == [rejection.id]
    assert [bob.dismiss(id) for id in (-1, 2**70, rejection.id, rejection.id)] == [False, False, True, False]
    assert bob.rejections() == []


def test_a_wrong_secret_ends_a_wait_and_loses_nothing(hub, devices):
    store = devices[0]
    store.collection(Task).put(Task("Kept"))
    heard = queue.Queue()
    with store.connect(hub, secret="barley", on_event=heard.put) as link:
        with pytest.raises(errors.SyncDeniedError, match="401") as refusal:
            link.wait()
        assert "barley" not in str(refusal.value)
        assert isinstance(link.last_error, errors.SyncDeniedError) and not link.is_connected
        assert isinstance(heard.get(timeout=PATIENCE).error, errors.SyncDeniedError)
    assert store.pending().transactions == 1


def test_a_token_function_is_asked_for_each_connection(hub, devices):
    answers = iter([lambda: 1 / 0, lambda: None, lambda: token(3, write=["team"]), lambda: token(write=["team"])])
    heard = queue.Queue()
    link = devices[0].connect(hub, token=lambda: next(answers)(), on_event=heard.put)
    raised, wrong, first, expired, second = (heard.get(timeout=PATIENCE) for _ in range(5))
    assert "ZeroDivisionError" in str(raised.error) and "must return a str" in str(wrong.error)
    assert isinstance(expired.error, errors.SyncConnectionError)
    assert first == second == sync.Connected(may_write=True)
    assert link.wait(PATIENCE)


def test_a_token_that_may_only_read_receives_and_keeps_its_edits(hub, devices):
    ann, bob = devices
    ann.collection(Task).put(Task("Ann's"))
    bob.collection(Task).put(Task("Bob's"))
    catch_up(hub, ann)
    with pytest.raises(errors.SyncDeniedError, match="may only read"):
        bob.connect(hub, token=token(read=["team"])).wait(PATIENCE)
    assert (len(bob.collection(Task)), bob.pending().transactions) == (2, 1)


def test_a_class_that_does_not_fit_the_space_ends_a_wait(hub, devices):
    @nearbox.entity("Task", sync=True)
    @dataclass
    class Numbered:
        title: int
        id: int = 0

    catch_up(hub, devices[0])
    with nearbox.in_memory([Numbered]) as store, pytest.raises(errors.SyncSchemaError, match="title"):
        store.connect(hub, secret=SECRET).wait(PATIENCE)


def test_a_store_moves_to_another_space_only_if_allowed(hub, devices):
    ann, bob = devices
    ann.collection(Task).put(Task("Moved"))
    catch_up(hub, ann)
    with ann.connect(f"{hub}-2", secret=SECRET) as link, pytest.raises(errors.SyncOtherSpaceError, match="allow_move="):
        link.wait(PATIENCE)
    assert ann.connect(f"{hub}-2", secret=SECRET, allow_move=True).wait(PATIENCE)
    catch_up(f"{hub}-2", bob)
    assert bob.collection(Task).first().title == "Moved"


def test_an_encrypted_store_syncs_and_keeps_nothing_readable(hub, devices, path):
    key = bytes(range(32))
    with nearbox.open(path, [Task], key=key) as diary:
        diary.collection(Task).put(Task("Rumpelstiltskin"))
    devices[0].collection(Task).put(Task("Rapunzel's hair"))
    with nearbox.open(path, key=key) as diary:
        catch_up(hub, devices[0], diary, devices[0])
        assert len(diary.collection("Task")) == len(devices[0].collection(Task)) == 2
    stored = b"".join(file.read_bytes() for file in path.iterdir())
    assert b"Rumpelst" not in stored and b"Rapunzel" not in stored


def test_an_existing_collection_joins_and_stays_synced(hub, devices, path):
    @nearbox.entity("Tag")
    @dataclass
    class PlainTag:
        name: Annotated[str, Unique()]
        id: int = 0

    with nearbox.open(path, [PlainTag]) as store:
        store.collection(PlainTag).put(PlainTag("old"))
        assert (store.collection("Tag").is_synced, store.collection("Tag").identity) == (False, None)
        store.collection(Tag)
    with nearbox.open(path, [PlainTag]) as store:
        assert (store.collection("Tag").is_synced, store.collection("Tag").identity) == (True, "name")
        store.collection(PlainTag).put(PlainTag("new"))
        catch_up(hub, store, devices[0])
    assert [tag.name for tag in devices[0].collection(Tag).find(order_by="name")] == ["new", "old"]


def test_a_hub_with_a_certificate_of_its_own_needs_trust(tmp_path, devices):
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "test hub")])
    now = datetime.now(UTC)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    certificate = builder.add_extension(address, critical=False).sign(key, hashes.SHA256())
    pem, certificate_file, key_file = serialization.Encoding.PEM, tmp_path / "hub.pem", tmp_path / "hub.key"
    certificate_file.write_bytes(certificate.public_bytes(pem))
    key_file.write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
    with running_hub(tmp_path / "hub", "--tls-cert", certificate_file, "--tls-key", key_file) as url:
        with pytest.raises(errors.SyncSettingError, match="trust="):
            devices[0].connect(url, secret=SECRET).wait(PATIENCE)
        assert devices[1].connect(url, secret=SECRET, trust=certificate_file).wait(PATIENCE)


@pytest.mark.parametrize(
    "options", [{"identity": "title"}, {"sync": "title"}, {"sync": True, "identity": ("title", "done")}]
)
def test_the_options_of_a_synced_class_are_checked(options):
    with pytest.raises(errors.SchemaError, match="sync=True"):
        nearbox.entity(**options)


@pytest.mark.parametrize("identity", ["weight", "nickname", "missing"])
def test_an_identity_is_a_required_field_of_text_bytes_or_integers(identity):
    @nearbox.entity(sync=True, identity=identity)
    @dataclass
    class Pet:
        weight: float
        nickname: str | None
        id: int = 0

    with pytest.raises(errors.SchemaError, match=identity):
        nearbox.in_memory([Pet])


def test_the_manuals_snippet_prints_what_its_comments_say(hub, tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text()
    [code] = re.findall(r"```py\n(.*?)```", page, re.DOTALL)
    assert "ws://127.0.0.1:7411/team" in code
    code = code.replace("ws://127.0.0.1:7411/team", hub).replace('os.environ["NEARBOX_SYNC_SECRET"]', repr(SECRET))
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, timeout=100)
    assert done.stderr == ""
    assert done.stdout.splitlines() == re.findall(r"print\(.*\)  # (.*)", code) != []
