from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from models import DIMS, Album, Photo, fill

import nearbox
from nearbox import errors


def test_a_transaction_reads_its_own_writes_and_shows_them_at_its_end(store, photos):
    with store.write() as tx:
        album = tx.put(Album("Alps"))
        mine = tx.collection(Photo)
        id = mine.put(Photo("a", album=album, embedding=np.ones(DIMS)))
        assert (mine.get(id).url, mine.ids("album.title = 'Alps'"), id in mine) == ("a", [id], True)
        assert [hit.id for hit in mine.nearest(np.ones(DIMS))] == [photo.id for photo in mine] == [id]
        assert len(photos) == 0
    assert photos.get(id).album == album
    with pytest.raises(errors.ClosedError):
        mine.put(Photo("late"))


def test_an_exception_undoes_everything(store, photos):
    photos.put(Photo("kept"))
    with pytest.raises(ZeroDivisionError), store.write() as tx:
        tx.collection(Photo).remove(1)
        base = fill(tx.collection(Photo), 10)
        held = [photo.embedding for photo in tx.collection(Photo)]
        tx.put(Album(str(1 / 0)))
    assert [photo.url for photo in photos] == ["kept"]
    photos.load(-base, {"url": list("0123456789")})
    assert np.array_equal(held, base)


def test_an_exception_in_a_generator_undoes_the_batch(photos):
    with pytest.raises(ZeroDivisionError):
        photos.put_many(Photo(str(1 / (2000 - n))) for n in range(3000))
    assert len(photos) == 0


def test_waiting_for_oneself_is_an_error(store, photos):
    with store.write():
        for call in (lambda: photos.put(Photo("a")), store.write().__enter__, store.compact, store.close):
            with pytest.raises(errors.NestedWriteError):
                call()
        assert len(store.collection(Photo)) == 0


def test_a_snapshot_stays_as_it_was_even_after_the_store_closes(store, photos):
    base = fill(photos, 5)
    with store.read() as snapshot:
        old = snapshot.collection(Photo)
        photos.remove_all()
        store.close()
        assert (len(old), old.nearest(base[2], 1)[0].id, snapshot.collections()) == (5, 3, ["Photo", "Album"])
        with pytest.raises(errors.ReadOnlyError):
            old.remove(1)
    with pytest.raises(errors.ClosedError):
        old.get(1)


def test_transactions_of_many_threads_take_turns(store, photos):
    photos.put(Photo("counter", year=0))

    def count(_):
        with store.write() as tx:
            photo = tx.collection(Photo).get(1)
            photo.year += 1
            tx.put(photo)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(count, range(100)))
    assert photos.get(1).year == 100


def test_a_watch_yields_only_when_its_results_change(photos):
    with photos.watch("label = ?", ["a"]) as watch:
        assert next(watch) == []
        photos.put(Photo("other", "b"))
        with pytest.raises(TimeoutError):
            watch.next(timeout=0.01)
        photos.put(Photo("mine", "a"))
        assert next(watch) == [Photo("mine", "a", id=2)]
    assert list(watch) == []


def test_watches_of_an_object_and_of_ids(photos):
    photos.put(Photo("a"))
    one, changes = photos.watch_object(1), photos.changes()
    assert next(one).url == "a"
    photos.put(Photo("b"))
    photos.remove(1)
    assert (next(one), next(changes)) == (None, nearbox.Changes([2], [1], False))


def test_a_watching_thread_never_goes_back_and_ends_with_the_store(store, photos):
    with ThreadPoolExecutor(1) as pool:
        sizes = pool.submit(list, map(len, photos.watch()))
        for n in range(30):
            photos.put(Photo(str(n)))
        store.close()
        assert sizes.result() == sorted(set(sizes.result()))
        assert sizes.result()[-1] == 30
