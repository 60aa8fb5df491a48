"""Prints the objects of an encrypted store. It follows docs/format.md, and shares no code with the engine.

    python3 tests/decrypt.py FOLDER < the password, or the key in hexadecimal

It needs the package `cryptography`, and a store that was closed and has had no rollback.
"""

import struct
import sys
from collections.abc import Iterator
from pathlib import Path

from cryptography.hazmat.primitives.ciphers.aead import AESGCM, ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.argon2 import Argon2id
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

Cipher = AESGCM | ChaCha20Poly1305


def derive(cipher: int, parent: bytes, salt: bytes, info: str) -> Cipher:
    key = HKDF(SHA256(), 32, salt, info.encode()).derive(parent)
    return AESGCM(key) if cipher == 2 else ChaCha20Poly1305(key)


def data_key(record: bytes, secret: str) -> tuple[int, bytes]:
    method, memory, passes, lanes, salt = struct.unpack_from("<4I16s", record, 8)
    if method == 2:
        stretch = Argon2id(salt=salt, length=32, iterations=passes, lanes=lanes, memory_cost=memory)
        master = stretch.derive(secret.encode())
    else:
        master = bytes.fromhex(secret)
    slots = derive(3, master, record[40:72], "nearbox keys").decrypt(bytes(12), record[72:184], record[:72])
    return slots[8], slots[16:48]


def nonce(random: bytes, offset: int) -> bytes:
    return (int.from_bytes(random, "little") ^ offset).to_bytes(12, "little")


def frames(segment: bytes, key: Cipher) -> Iterator[tuple[bytes, list[bytes]]]:
    """The trailer and the decrypted entries of each frame."""
    number, start = segment[32:36], 64
    while segment[start + 4 : start + 8] in (b"PART", b"DONE"):
        header = segment[start : start + 40]
        end = start + 40 + struct.unpack_from("<Q", header, 8)[0]
        trailer = segment[end - 48 : end]
        vouched = bytes(4) + header[4:16] + bytes(8) + header[24:] + trailer[:32]
        key.decrypt(nonce(trailer[16:28], start), trailer[32:], struct.pack("<I", start) + number + vouched)
        entries, at = [], start + 80
        while at < end - 8:
            envelope = segment[at - 40 : at]
            length = struct.unpack_from("<I", envelope, 4)[0]
            associated = struct.pack("<I", at) + number + envelope[4:24]
            entries.append(
                key.decrypt(nonce(envelope[8:20], at), segment[at : at + length] + envelope[24:], associated)
            )
            at += length + 40
        yield trailer, entries
        start = end


def texts(body: bytes) -> Iterator[str]:
    distance, count = struct.unpack_from("<iI", body, len(body) - 8)
    for cell in range(len(body) - 8 + distance, len(body) - 8 + distance + 12 * count, 12):
        if body[cell] == 6:
            distance, length = struct.unpack_from("<iI", body, cell + 4)
            yield body[cell + 4 + distance :][:length].decode()


def index_pages(file: bytes, cipher: int, parent: bytes) -> int:
    label, footer = file[-112:-64], file[-64:]
    key = derive(cipher, parent, label[8:32], "nearbox index")
    key.decrypt(b"\xff" * 12, label[32:], footer)
    length = struct.unpack_from("<Q", footer, 40)[0]
    pages = [file[start : min(start + 4096, length)] for start in range(0, length, 4096)]
    for number, page in enumerate(pages):
        key.decrypt(number.to_bytes(12, "little"), page + file[length + 16 * number :][:16], None)
    return len(pages)


def main(folder: Path, secret: str) -> None:
    cipher, parent = data_key(max(folder.glob("*.key")).read_bytes(), secret)
    link = None
    for segment in (path.read_bytes() for path in sorted(folder.glob("*.log"))):
        for trailer, entries in frames(segment, derive(cipher, parent, segment[32:36], "nearbox segment")):
            if link not in (None, trailer[:16]):
                sys.exit("a frame does not follow from the one before it")
            link = trailer[32:]
            for entry in entries:
                object_id, length, _, action = struct.unpack_from("<QIHH", entry, 8)
                if action == 1:
                    print(object_id, *texts(entry[24 : 24 + length]), sep="\t")
    print(sum(index_pages(path.read_bytes(), cipher, parent) for path in folder.glob("*.index")), "index pages")


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.stdin.read().removesuffix("\n"))
