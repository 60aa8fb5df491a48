import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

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


@contextmanager
def at_once():
    """The engine also ends a wait for oneself, but only after seconds."""
    started = time.monotonic()
    with pytest.raises(errors.NestedWriteError):
        yield
    assert time.monotonic() - started < 5


def test_waiting_for_oneself_is_an_error(store, photos):
    calls = [lambda: photos.put(Photo("a")), lambda: photos.put_many([]), photos.remove_all, store.write().__enter__]
    with store.write():
        for call in (*calls, store.sync, store.compact, store.close):
            with at_once():
                call()
        started = time.monotonic()
        assert (len(store.collection(Photo)), store.verify().objects) == (0, 0)
        assert time.monotonic() - started < 5


def test_waiting_for_oneself_is_seen_through_a_context_manager_and_from_a_batch(store, photos):
    @contextmanager
    def unit_of_work():
        with store.write() as tx:
            yield tx

    with unit_of_work(), at_once():
        photos.put(Photo("a"))
    with at_once():
        photos.put_many(Photo("a", album=store.collection(Album).put(Album(title))) for title in "ab")
    assert store.verify().objects == 0


def test_a_task_cannot_block_the_loop_that_another_needs_to_commit(store, photos):
    async def hold():
        with store.write() as tx:
            await asyncio.sleep(0.05)
            tx.put(Photo("held"))

    async def main():
        holding = asyncio.create_task(hold())
        await asyncio.sleep(0)
        with at_once():
            photos.put(Photo("blocks the loop"))
        await asyncio.gather(asyncio.to_thread(photos.put, Photo("waits")), holding)

    asyncio.run(main())
    assert [photo.url for photo in photos] == ["held", "waits"]


@pytest.mark.parametrize("in_generator", [False, True])
def test_a_thread_that_has_handed_its_transaction_on_waits_its_turn(store, photos, in_generator):
    @contextmanager
    def unit_of_work():
        with store.write() as tx:
            yield tx

    def finish():
        time.sleep(0.2)
        tx.put(Photo("first"))
        manager.__exit__(None, None, None)

    manager = unit_of_work() if in_generator else store.write()
    tx = manager.__enter__()
    with ThreadPoolExecutor(1) as pool:
        finishing = pool.submit(finish)
        photos.put(Photo("second"))
        finishing.result()
    assert [photo.url for photo in photos] == ["first", "second"]


def test_a_pool_thread_that_began_a_transaction_waits_its_turn_in_its_next_job(store, photos):
    manager = store.write()
    with ThreadPoolExecutor(1) as pool:
        tx = pool.submit(manager.__enter__).result()
        waiting = pool.submit(photos.put, Photo("second"))
        time.sleep(0.2)
        tx.put(Photo("first"))
        manager.__exit__(None, None, None)
        assert waiting.result() == 2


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
