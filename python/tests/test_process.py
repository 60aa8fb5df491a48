"""Threads, signals, forks and exit. Each test has an interpreter of its own."""

import sys

import pytest

needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="a process cannot send Ctrl-C to itself alone")


@pytest.mark.parametrize(
    "work",
    [
        "points.load(base)",
        "points.nearest_many(base, threads=1)",
        "points.nearest(base[0], 1, exact=True)",
        "points.count('id != 5')",
        "notes.search('red boots', 1)",
        "store.verify()",
        "store.compact()",
    ],
)
def test_the_gil_is_released_for_work(script, work):
    # With so long an interval, the other thread runs only where the GIL is given up on purpose.
    assert script(f"""
        import sys, threading
        store, base = nearbox.open(path), vectors(300, 64)
        points = store.collection(Point)
        points.load(base)
        notes = store.collection(Note)
        notes.put_many(Note("red boots") for _ in base)
        {work}
        sys.setswitchinterval(1000)
        gate, ran = threading.Lock(), []
        gate.acquire()
        threading.Thread(target=lambda: ran.append(gate.acquire())).start()
        gate.release()
        for _ in range(5000):
            if not ran:
                {work}
        print(ran)
    """) == ["[True]"]


@needs_signals
def test_ctrl_c_while_rows_are_stored_undoes_the_load(script):
    assert script("""
        import signal
        def rows():
            for row in range(5000):
                if row == 3000:
                    os.kill(os.getpid(), signal.SIGINT)
                yield Album(str(row))
        albums = nearbox.open(path).collection(Album)
        try:
            albums.put_many(rows())
        except KeyboardInterrupt:
            print(len(albums), albums.put(Album("next")) in albums)
    """) == ["0 True"]


@pytest.mark.parametrize("inside", ["points.load(base)", "with store.write() as tx: tx.collection(Point).load(base)"])
@needs_signals
def test_ctrl_c_while_vectors_are_linked_leaves_the_store_whole(script, inside):
    # The last row sets off the signal, so that it arrives in the commit, which has seconds of linking to do.
    assert script(f"""
        import signal, threading
        class Rows(list):
            def __iter__(self):
                yield from self[:-1]
                threading.Timer(0.1, os.kill, (os.getpid(), signal.SIGINT)).start()
                yield self[-1]
        store, base = nearbox.open(path), Rows(vectors(80_000, 64))
        points = store.collection(Point)
        points.load(base[:10])
        try:
            {inside}
        except KeyboardInterrupt:
            print(len(points), len(points.nearest(base[0], 20)))
        points.load(base[10:15])
        store.close()
        print(nearbox.open(path).verify().objects)
    """) == ["10 10", "15"]


@needs_signals
def test_ctrl_c_in_a_wait_for_another_writer_stores_nothing(script):
    assert script("""
        import threading, time
        store, holding = nearbox.open(path), threading.Event()
        albums = store.collection(Album)
        def hold():
            with store.write():
                holding.set()
                time.sleep(0.5)
                os.kill(os.getpid(), signal.SIGINT)
        threading.Thread(target=hold).start()
        holding.wait()
        try:
            albums.put(Album("late"))
        except KeyboardInterrupt:
            print(len(albums))
    """) == ["0"]


@needs_signals
def test_ctrl_c_that_comes_too_late_to_stop_a_put_says_that_it_is_stored(script):
    # An alarm raises as Ctrl-C does, at any point of the puts. Nearly all their time is spent in the commit.
    assert script("""
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        albums, large = nearbox.open(path).collection(Album), "x" * 100_000
        noted = 0
        for attempt in range(40):
            try:
                signal.setitimer(signal.ITIMER_REAL, 0.002 + attempt / 10_000)
                while True:
                    before = len(albums)
                    albums.put(Album(large))
            except KeyboardInterrupt as interrupt:
                if "it is stored" in str(getattr(interrupt, "__notes__", "")):
                    noted += 1
                    assert len(albums) == before + 1
        print(noted > 0, all(album.title == large for album in albums))
    """) == ["True True"]


@pytest.mark.parametrize("wait", ["next(points.changes())", "points.nearest_many(base, 1, exact=True, threads=1)"])
@needs_signals
def test_ctrl_c_ends_a_watch_and_a_batch_search(script, wait):
    assert script(f"""
        import signal, threading
        points = nearbox.open(path).collection(Point)
        points.load(vectors(500, 64))
        base = np.broadcast_to(vectors(1, 64), (20_000_000, 64))
        try:
            threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
            {wait}
        except KeyboardInterrupt:
            print("stopped")
    """) == ["stopped"]


@pytest.mark.skipif(sys.platform == "win32", reason="there is no fork")
def test_a_forked_child_gets_an_error_and_can_open_stores_of_its_own(script):
    assert script("""
        import sys
        store, base = nearbox.open(path), vectors(200, 64)
        points = store.collection(Point)
        points.load(base)
        points.nearest_many(base)
        held, snapshot, watch = points.get(1).vector, store.read(), points.changes()
        with store.write() as tx:
            tx.put(Point(base[0]))
            if os.fork() == 0:
                calls = [points.count, store.compact, snapshot.collections, watch.next, lambda: tx.put(Point(held))]
                for call in calls:
                    try:
                        call()
                    except nearbox.errors.ForkError as error:
                        print("fork" in str(error))
                print(np.array_equal(held, base[0]))
                print(nearbox.open(path, read_only=True).collection(Point).nearest_many(base[:2], 1)[0].tolist())
                print(len(nearbox.open(path + "-child").collection(Point).load(base)))
                sys.exit()
            print(os.wait()[1])
        store.close()
        print(nearbox.open(path).verify().objects)
    """) == ["True"] * 6 + ["[[1], [2]]", "200", "0", "201"]


def test_the_interpreter_exits_with_work_in_flight(script):
    script("""
        import threading
        store = nearbox.open(path)
        points = store.collection(Point)
        points.load(vectors(100, 64))
        held = points.get(1)
        def search():
            while True:
                points.nearest_many(vectors(50, 64))
        for work in (search, lambda: list(points.changes()), lambda: points.load(vectors(50_000, 64))):
            threading.Thread(target=work, daemon=True).start()
        threading.Event().wait(0.3)
    """)
    assert script("print(nearbox.open(path).verify().objects)") in (["100"], ["50100"])


def test_no_argument_aborts_or_panics(script):
    # A panic is a BaseException, so it would end the script as an abort does.
    assert script("""
        import datetime, inspect, warnings
        warnings.simplefilter("ignore")
        loop, deep = [], []
        loop.append(loop)
        for _ in range(100_000):
            deep = [deep]
        odd = [
            None, True, -1, 0, 2**31, 2**63, 2**64 - 1, 2**200, float("nan"), float("inf"), 1e308, "", "\\0", "\\ud800",
            "(" * 100_000, "NOT " * 50_000 + "year = 1", b"x", object(), int, {}, {1: 2}, {"id": -5}, [], [[]], [None],
            [[1], [1, 2]], loop, deep, np.empty((0, 0)), np.empty((3, 0)), np.zeros((2, 2, 2)), np.array(1.0),
            np.array(["a"] * 8), np.full(8, np.nan), np.full(8, 3e38), np.broadcast_to(np.float32(1), (1, 2**40)),
            np.datetime64(2**62, "Y"), datetime.datetime.max, datetime.timedelta.min,
        ]
        store = nearbox.in_memory()
        photos = store.collection(Photo)
        base = fill(photos, 20)
        good = dict(
            obj=Photo("new"), objects=[], id=1, ids=[1], vector=base[0], queries=base[:2], vectors=base[:1],
            columns={"url": ["0"]}, by="url", where="year = ?", params=[2000],
        )
        calls = []
        for name, method in inspect.getmembers(photos, inspect.ismethod):
            if not name.startswith(("_", "remove")):
                names = inspect.signature(method).parameters
                usual = {key: value for key, value in good.items() if key in names}
                calls += [(method, usual | {key: value}) for key in names for value in odd]
        for value in odd:
            calls += [(photos.put, {"obj": {key: value}}) for key in Photo.__annotations__]
            calls += [(photos.find, {"where": f"{key} = ?", "params": [value]}) for key in Photo.__annotations__]
            calls += [(photos.remove_many, {"ids": value}), (store.collection, {"entity": value})]
        refused = 0
        for call, arguments in calls:
            try:
                call(**arguments)
            except (nearbox.NearboxError, TypeError, ValueError, OverflowError):
                refused += 1
        print(refused > len(calls) / 2, store.verify().objects == len(photos))
    """) == ["True True"]
