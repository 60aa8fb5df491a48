import asyncio
import gc
import threading

import pytest
from models import Photo, vectors

from nearbox.errors import UniqueError


async def test_a_put_that_waits_for_the_writer_leaves_the_loop_free(store, photos):
    is_writing, may_commit = threading.Event(), threading.Event()

    def write():
        with store.write() as tx:
            tx.put(Photo("first"))
            is_writing.set()
            assert may_commit.wait(60)

    writer = asyncio.create_task(asyncio.to_thread(write))
    await asyncio.to_thread(is_writing.wait)
    put = asyncio.create_task(photos.aio.put(Photo("second", embedding=vectors(1)[0])))
    assert await photos.aio.nearest(vectors(1)[0]) == [] and not put.done()
    may_commit.set()
    assert (await put, await writer) == (2, None)
    assert (await photos.aio.nearest(vectors(1)[0]))[0].object.url == "second"
    with pytest.raises(UniqueError):
        await photos.aio.put(Photo("first"))


async def test_more_watches_than_the_executor_has_threads_all_hear_and_end(store, photos):
    async def follow():
        return [len(found) async for found in photos.watch() if not heard.put_nowait(found)]

    heard = asyncio.Queue()
    followers = [asyncio.create_task(follow()) for _ in range(50)]
    for url in ("a", None):
        for _ in followers:
            await heard.get()
        await (photos.aio.put(Photo(url)) if url else asyncio.to_thread(store.close))
    assert await asyncio.gather(*followers) == [[0, 1]] * 50


async def test_a_cancelled_wait_loses_no_change(photos):
    changes = photos.changes()
    for take in (lambda: anext(changes), lambda: asyncio.to_thread(changes.next, 60)):
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(changes), 0.01)
        id = await photos.aio.put(Photo(str(len(photos))))
        assert (await take()).put == [id]


async def test_a_watch_that_is_let_go_of_ends_its_thread(photos):
    before = set(threading.enumerate())
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(anext(photos.changes()), 0.01)
    (waiting,) = set(threading.enumerate()) - before
    await asyncio.sleep(0)
    gc.collect()
    waiting.join(60)
    assert not waiting.is_alive()
