"""A hub in a process of its own, on loopback, and what the tests of sync need around it."""

import base64
import contextlib
import hmac
import json
import os
import socket
import subprocess
import threading
import time

import pytest

SECRET = "open sesame, for the tests"
JWT_SECRET = "thirty-two bytes or more that sign the tokens"
PATIENCE = 60


@contextlib.contextmanager
def running_hub(folder, *options):
    """Gives the URL of a space on a new hub."""
    program = os.environ.get("NEARBOX_HUB")
    if not program:
        pytest.skip("sync needs a hub: run python/check, or set NEARBOX_HUB to what `cargo build -p nearbox-hub` makes")
    command = [program, folder, "--listen", "127.0.0.1:0", *options]
    secrets = {"NEARBOX_SYNC_SECRET": SECRET, "NEARBOX_JWT_SECRET": JWT_SECRET}
    with subprocess.Popen(command, env=os.environ | secrets, stdout=subprocess.PIPE, text=True) as process:
        try:
            line = process.stdout.readline()
            assert line.startswith("Listening on "), line
            yield f"{line.split()[-1]}/team"
        finally:
            process.kill()


def token(seconds=600, **grants):
    def encoded(data):
        return base64.urlsafe_b64encode(data).rstrip(b"=")

    parts = [{"alg": "HS256", "typ": "JWT"}, {"exp": int(time.time()) + seconds, "nearbox": grants}]
    signed = b".".join(encoded(json.dumps(part).encode()) for part in parts)
    return (signed + b"." + encoded(hmac.digest(JWT_SECRET.encode(), signed, "sha256"))).decode()


def catch_up(url, *stores):
    """Syncs the stores one after the other, and leaves them offline."""
    for store in stores:
        with store.connect(url, secret=SECRET) as link:
            assert link.wait(PATIENCE), link.last_error


@contextlib.contextmanager
def far_away(url, delay):
    """Gives a URL for one connection to the same space, on which all that the hub sends is late."""
    host, port = url.split("/")[2].split(":")

    def carry(source, target, late):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                time.sleep(late)
                target.sendall(data)
            target.shutdown(socket.SHUT_WR)

    def relay(listener):
        with listener.accept()[0] as device, socket.create_connection((host, int(port))) as hub:
            threading.Thread(target=carry, args=(device, hub, 0), daemon=True).start()
            carry(hub, device, delay)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=relay, args=(listener,), daemon=True).start()
        yield f"ws://127.0.0.1:{listener.getsockname()[1]}/team"
