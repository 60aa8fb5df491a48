import errno
import sys
from dataclasses import dataclass, replace
from typing import Annotated

import pytest
from models import Album, Photo, fill

import nearbox
from nearbox import Index, Stored, errors


@nearbox.entity("Album")
@dataclass
class NewAlbum:
    stars: Annotated[int, Index()] = 3
    name: Annotated[str, Stored(renamed_from="title")] = ""
    id: int = 0


@pytest.fixture
def old(path):
    with nearbox.open(path) as store:
        store.collection(Album).put(Album("Alps"))
    return path


@pytest.mark.parametrize("declared", [[NewAlbum], []], ids=["at open", "at first use"])
def test_a_changed_class_migrates_by_itself(old, declared):
    with nearbox.open(old, declared) as store:
        assert store.collection(NewAlbum).find("stars = 3") == [NewAlbum(3, "Alps", 1)]


def test_a_change_that_would_lose_data_is_refused(old):
    @nearbox.entity("Album")
    @dataclass
    class Numbered:
        title: int
        id: int = 0

    with pytest.raises(errors.SchemaError, match="title"):
        nearbox.open(old, [Numbered])
    with nearbox.open(old) as store:
        assert list(store.collection("Album")) == [{"id": 1, "title": "Alps"}]


def test_a_migration_step_runs_once_and_a_failed_one_changes_nothing(old):
    seen = []

    def add_a_star(tx):
        seen.append(tx)
        for album in tx.collection(NewAlbum):
            album.stars += 1
            tx.put(album)

    with pytest.raises(ZeroDivisionError):
        nearbox.open(old, [NewAlbum], migrations={1: add_a_star, 2: lambda tx: 1 / 0})
    for _ in range(2):
        with nearbox.open(old, [NewAlbum], migrations={1: add_a_star}) as store:
            assert store.collection(NewAlbum).get(1).stars == 4
    assert len(seen) == 2
    with pytest.raises(errors.ClosedError):
        seen[0].collection("Album")


def test_dropping_a_field_and_a_collection(store, photos):
    photos.put(Photo("a"))
    with store.write() as tx:
        tx.drop_field(Photo, "album")
        tx.drop_collection("Album")
    assert store.collections() == ["Photo"]
    assert "album" not in store.collection("Photo").get(1)
    with pytest.raises(errors.SchemaError, match="album"):
        photos.get(1)
    with pytest.raises(errors.UnknownCollectionError, match="Photo"):
        store.collection("Phot")


def test_a_read_only_store_follows_its_writer_and_writes_nothing(path, photos):
    with pytest.raises(errors.LockedError):
        nearbox.open(path)
    with nearbox.open(path, read_only=True) as reader:
        seen = reader.collection(Photo)
        photos.put(Photo("a"))
        assert (len(seen), reader.refresh(), len(seen)) == (0, True, 1)
        with pytest.raises(errors.ReadOnlyError):
            seen.put(Photo("b"))
        with pytest.raises(errors.SchemaError, match="read-only"):
            reader.collection(NewAlbum)


def test_backup_compact_and_verify(store, photos, tmp_path):
    base = fill(photos, 1000)
    store.backup(tmp_path / "copy")
    photos.remove_many(range(11, 1001))
    before = store.stats().log_bytes
    store.compact()
    assert store.stats().log_bytes < before / 10
    assert store.verify().objects == store.stats().collections["Photo"].objects == 10
    with nearbox.open(tmp_path / "copy") as copy:
        assert (copy.verify().objects, copy.collection("Photo").nearest(base[500], 1)[0].id) == (1000, 501)


def test_a_backup_is_put_back_over_a_store_that_has_moved_on(path, store, photos, tmp_path):
    base = fill(photos, 300)
    store.backup(tmp_path / "copy")
    photos.remove_many(range(11, 301))
    store.compact()
    with pytest.raises(errors.LockedError, match=r"close\(\)"):
        nearbox.restore(tmp_path / "copy", path)
    store.close()
    with pytest.raises(errors.NotAStoreError):
        nearbox.restore(tmp_path / "absent", path)
    with pytest.raises(errors.InvalidValueError, match="empty"):
        nearbox.restore(tmp_path / "copy", "")
    with nearbox.open(path) as untouched:
        assert untouched.verify().objects == 10
    for target in (path, tmp_path / "new"):
        nearbox.restore(tmp_path / "copy", target)
        with nearbox.open(target) as restored:
            assert (restored.verify().objects, restored.collection(Photo).nearest(base[200], 1)[0].id) == (300, 201)


def test_a_store_on_a_network_file_system_opens_with_a_warning(path, monkeypatch):
    with nearbox.open(path) as store:
        local = store.stats()
    assert (local.on_network_file_system, local.upkeep_failure) == (False, None)
    monkeypatch.setattr(nearbox.Store, "stats", lambda _: replace(local, on_network_file_system=True))
    with pytest.warns(errors.NetworkFileSystemWarning, match="local disk") as caught:
        nearbox.open(path).close()
    assert caught[0].filename == __file__


def test_damage_is_reported_and_the_rest_salvaged(path, tmp_path):
    with nearbox.open(path) as store:
        for title in ("first", "the damaged one", "last"):
            store.collection(Album).put(Album(title))
    (log,) = (file for file in path.iterdir() if b"the damaged one" in file.read_bytes())
    log.write_bytes(log.read_bytes().replace(b"the damaged one", b"the changed one"))
    with pytest.raises(errors.DamagedError) as caught, nearbox.open(path) as store:
        store.verify()
    assert caught.value.path == log
    losses = nearbox.salvage(path, tmp_path / "rest").losses
    assert [(loss.path, loss.object) for loss in losses] == [(log, ("Album", 2))]
    with nearbox.open(tmp_path / "rest") as rest:
        assert [album.title for album in rest.collection(Album)] == ["first", "last"]


def test_paths_that_hold_no_store(path, tmp_path):
    for options in ({"create": False}, {"read_only": True}):
        with pytest.raises(errors.NotAStoreError):
            nearbox.open(path, **options)
    assert not path.exists()
    with pytest.raises(OSError, match="cannot") as caught:
        nearbox.open(tmp_path / ("x" * 300))
    assert (type(caught.value), caught.value.errno) == (errors.StorageError, errno.ENAMETOOLONG)


def test_a_wrong_model_leaves_no_folder_behind(path):
    @dataclass
    class Flat:
        embedding: Annotated[list[float], nearbox.Vector(0)]
        id: int = 0

    with pytest.raises(errors.SchemaError, match="dimensions"):
        nearbox.open(path, [Flat])
    assert not path.exists()


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_opening_with_classes_reads_the_store_once(old, script):
    # Each recovery reads files, so a second one would show in the count of system calls.
    counts = script("""
        def reads():
            return int(dict(line.split(": ") for line in open("/proc/self/io"))["syscr"])
        for classes in ([Album], [], [Album]):
            before = reads()
            nearbox.open(path, classes).close()
            print(reads() - before)
    """)
    assert counts[1] == counts[2]


def test_several_stores_are_open_at_once(tmp_path):
    stores = [nearbox.open(tmp_path / name, relaxed=True) for name in "ab"] + [nearbox.in_memory()]
    with stores[0].write() as a, stores[1].write() as b, stores[2].write() as c:
        for tx, title in zip((a, b, c), "abc", strict=True):
            tx.put(Album(title))
    stores[0].sync()
    assert [[album.title for album in store.collection(Album)] for store in stores] == [["a"], ["b"], ["c"]]


def test_a_closed_store_says_so_and_a_dropped_one_is_released(path, store, photos):
    store.close()
    for call in (photos.count, lambda: photos.put(Photo("a")), store.read, store.verify, photos.watch):
        with pytest.raises(errors.ClosedError):
            call()
    nearbox.open(path).collection(Photo).put(Photo("a"))
    assert len(nearbox.open(path).collection(Photo)) == 1
