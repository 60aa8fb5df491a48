"""The life of a link beside threads, callbacks, garbage collection, forks and the interpreter's exit."""

import gc
import queue
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from hubs import PATIENCE, SECRET, catch_up, far_away
from models import Photo, Task

import nearbox
from nearbox import errors, sync


@pytest.fixture
def device(path):
    with nearbox.open(path, [Task]) as store:
        yield store


def send(url, title):
    with nearbox.in_memory([Task]) as other:
        other.collection(Task).put(Task(title))
        catch_up(url, other)


def test_a_wait_runs_out_while_the_hub_is_away(silence, device):
    link = device.connect(silence)
    started = time.monotonic()
    assert (link.wait(0.3), link.wait(0), link.wait(-1), link.is_connected) == (False, False, False, False)
    assert time.monotonic() - started >= 0.3


def test_a_wait_ends_when_the_hub_is_far_away(hub, device):
    send(hub, "From afar")
    device.collection(Task).put(Task("To afar"))
    with far_away(hub, delay=0.35) as url, device.connect(url, secret=SECRET) as link:
        assert link.wait(PATIENCE)
    assert (len(device.collection(Task)), device.pending().transactions) == (2, 0)


def test_ctrl_c_stops_a_wait(silence, script):
    code = f"""
        import threading
        link = nearbox.open(path, [Task]).connect({silence!r})
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            link.wait()
        except KeyboardInterrupt:
            print("stopped", link.wait(0.01))
        """
    assert script(code) == ["stopped False"]


@pytest.mark.parametrize("closed", ["link", "store"])
def test_closing_ends_a_wait_on_another_thread(silence, device, closed):
    link = device.connect(silence)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(link.wait)
        time.sleep(0.2)
        (link if closed == "link" else device).close()
        assert isinstance(waiting.exception(PATIENCE), errors.ClosedError)
    link.close()


def test_closing_the_store_ends_its_link_and_its_thread(hub, device, path):
    threads = set(threading.enumerate())
    link = device.connect(hub, secret=SECRET, on_event=lambda event: None)
    [thread] = set(threading.enumerate()) - threads
    assert link.wait(PATIENCE)
    device.close()
    thread.join(PATIENCE)
    assert (link.is_connected, link.last_error, thread.is_alive()) == (False, None, False)
    with pytest.raises(errors.ClosedError):
        device.connect(hub, secret=SECRET)
    with nearbox.open(path) as again:
        catch_up(hub, again)


def test_a_link_without_a_reference_goes_on(hub, device):
    device.connect(hub, secret=SECRET)
    gc.collect()
    with device.collection(Task).changes() as changes:
        send(hub, "Still heard")
        assert changes.next(PATIENCE).put == [1]
    with pytest.raises(errors.LockedError, match="has a link already"):
        device.connect(hub, secret=SECRET)


@pytest.mark.parametrize("failure", [ValueError, SystemExit])
def test_what_a_listener_raises_is_logged_and_sync_goes_on(hub, device, caplog, failure):
    def fail(event):
        raise failure(type(event).__name__)

    send(hub, "Arrives")
    assert device.connect(hub, secret=SECRET, on_event=fail).wait(PATIENCE)
    assert [str(record.exc_info[1]) for record in caplog.records] == ["Connected", "Received"]


def test_a_listener_may_write_and_close_but_not_wait(hub, device):
    links, outcome = queue.Queue(), queue.Queue()

    def listen(event):
        if isinstance(event, sync.Received):
            try:
                links.get().wait()
            except errors.SyncError as refusal:
                device.collection(Task).put(Task("A reply"))
                titles = [task.title for task in device.collection(Task)]
                device.close()
                outcome.put((titles, "another thread" in str(refusal)))

    send(hub, "A question")
    links.put(device.connect(hub, secret=SECRET, on_event=listen))
    assert outcome.get(timeout=PATIENCE) == (["A question", "A reply"], True)


@pytest.mark.parametrize("callback", ["token", "on_event"])
def test_closing_does_not_wait_for_a_callback(hub, device, callback):
    entered, released = threading.Event(), threading.Event()

    def block(*_):
        entered.set()
        released.wait()

    link = device.connect(hub, **{"token": SECRET, callback: block})
    assert entered.wait(PATIENCE)
    link.close()
    send(hub, "For the next link")
    catch_up(hub, device)
    released.set()
    assert len(device.collection(Task)) == 1


def test_inside_a_transaction_a_link_closes_and_refuses_to_wait(hub, device):
    link = device.connect(hub, secret=SECRET)
    assert link.wait(PATIENCE)
    with device.write() as tx:
        tx.put(Task("Mine"))
        # The link now waits for this transaction, to commit what has come.
        send(hub, "Theirs")
        for call in (link.wait, lambda: device.connect(hub), lambda: device.dismiss(1)):
            with pytest.raises(errors.NestedWriteError):
                call()
        link.close()
    assert device.pending().transactions == 1


@pytest.mark.parametrize(
    "ending",
    [
        "on_event=lambda event: None)",
        "on_event=lambda event: time.sleep(1000))",
        "on_event=lambda event: any(False for _ in itertools.count()))",
        "); threading.Thread(target=hold_transaction, daemon=True).start()",
    ],
)
def test_the_interpreter_exits_beside_a_busy_link(hub, script, path, ending):
    code = f"""
        import itertools, threading, time
        def hold_transaction():
            with store.write():
                time.sleep(1000)
        def keep_writing(other):
            other.connect({hub!r}, secret={SECRET!r}, on_event=lambda event: None)
            while True:
                other.collection(Task).put(Task("Another"))
        threading.Thread(target=keep_writing, args=(nearbox.in_memory([Task]),), daemon=True).start()
        store = nearbox.open(path, [Task])
        store.collection(Task).put(Task("Kept"))
        store.connect({hub!r}, secret={SECRET!r}, {ending}
        time.sleep(0.5)
        print("done")
        """
    assert script(code) == ["done"]
    with nearbox.open(path) as store:
        assert store.collection(Task).count("title = 'Kept'") == 1


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no fork")
def test_a_forked_child_leaves_the_parents_link_alone_and_can_have_its_own(hub, script):
    code = f"""
        store = nearbox.open(path, [Task])
        link = store.connect({hub!r}, token=lambda: {SECRET!r}, on_event=lambda event: None)
        assert link.wait(60)
        if os.fork() == 0:
            try:
                link.wait(60)
            except nearbox.errors.ForkError:
                print("refused")
            link.close()
            own = nearbox.in_memory([Task])
            own.collection(Task).put(Task("From the child"))
            print(own.connect({hub!r}, token=lambda: {SECRET!r}).wait(60))
            raise SystemExit
        print(os.wait()[1], link.wait(60), store.collection(Task).first().title)
        """
    assert script(code) == ["refused", "True", "0 True From the child"]


async def coroutine(*_):
    return SECRET


@pytest.mark.parametrize(
    "options, advice",
    [
        ({"url": "127.0.0.1/team"}, "must be like ws://"),
        ({"secret": "a", "token": "b"}, "not both"),
        ({"secret": b"bytes"}, "must be a str"),
        ({"secret": ""}, "printable ASCII"),
        ({"token": 7}, "must be a str, or a function"),
        ({"token": coroutine}, "not async"),
        ({"on_event": coroutine}, "not async"),
        ({"trust": "missing.pem"}, "cannot be read"),
    ],
)
def test_wrong_settings_are_refused_at_once(silence, device, options, advice):
    with pytest.raises(errors.SyncSettingError, match=advice):
        device.connect(**{"url": silence} | options)
    device.connect(silence).close()


def test_a_store_needs_a_synced_class_and_the_right_to_write(silence, device, path):
    with pytest.raises(errors.SchemaError, match=r"entity\(sync=True\)"):
        nearbox.in_memory([Photo]).connect(silence)
    device.collection(Task).put(Task("Waits"))
    with nearbox.open(path, read_only=True) as reader:
        assert reader.pending().transactions == 1
        with pytest.raises(errors.ReadOnlyError):
            reader.connect(silence)
