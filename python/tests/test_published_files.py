"""The command imports the files that each format's own library writes."""

import datetime
import decimal
import json
import os
import subprocess
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import pytest
import safetensors.numpy

import nearbox

COMMAND = os.environ.get("NEARBOX_COMMAND")
pytestmark = pytest.mark.skipif(not COMMAND, reason="run python/check, or set NEARBOX_COMMAND to a built `nearbox`")

VECTORS = np.arange(12, dtype=np.float32).reshape(4, 3) / 4
MOMENT = datetime.datetime(1969, 7, 20, 20, 17, 40, 123000, datetime.UTC)
TABLE = pa.table(
    {
        "flag": [True, None],
        "small": pa.array([-128, 127], pa.int8()),
        "large": pa.array([0, 2**64 - 1], pa.uint64()),
        "half": pa.array(np.array([0.5, -2], np.float16)),
        "price": [decimal.Decimal("-0.05"), decimal.Decimal("12.50")],
        "text": pa.array(["007", "zwölf"], pa.large_string()),
        "kind": pa.array(["shoe", None]).dictionary_encode(),
        "bytes": [b"\0\xff", b""],
        "key": pa.array([uuid.UUID(int=1).bytes, None], pa.uuid()),
        "when": pa.array([MOMENT, None], pa.timestamp("ms", "Europe/Oslo")),
        "day": [MOMENT.date(), None],
        "time": [MOMENT.time(), None],
        "wait": pa.array([90, None], pa.duration("s")),
        "tags": [["a", None], []],
        "size": [{"width": 3, "unit": "cm"}, None],
        "counts": pa.array([[("a", 1)], []], pa.map_(pa.string(), pa.int64())),
        "meta": pa.array(['{"page": 3}', '{"page": 4}'], pa.json_()),
        "unset": pa.array([None, None], pa.int32()),
        "embedding": pa.FixedSizeListArray.from_arrays(VECTORS[:2].ravel(), 3),
    }
)


def run(folder, *arguments, password=None):
    secret = {"NEARBOX_PASSWORD": password} if password else {}
    return subprocess.run([COMMAND, *arguments], cwd=folder, capture_output=True, text=True, env=os.environ | secret)


def imported(folder, *arguments, password=None):
    store = f"{uuid.uuid4()}.nearbox"
    done = run(folder, "import", store, "c", *arguments, password=password)
    assert done.returncode == 0, done.stderr
    rows = [
        json.loads(line) for line in run(folder, "query", store, "c", "--json", password=password).stdout.splitlines()
    ]
    with nearbox.open(folder / store, password=password) as opened:
        return rows, opened.collection("c").fields


def refusal(folder, *arguments):
    done = run(folder, "import", "refused.nearbox", "c", *arguments)
    assert done.returncode == 1 and not (folder / "refused.nearbox").exists()
    return done.stderr


def write_stream(table, path):
    with pa.ipc.new_stream(path, table.schema) as writer:
        writer.write_table(table, max_chunksize=1)


WRITERS = {
    "brotli": lambda table, path: pa.parquet.write_table(table, path, compression="brotli"),
    "stream": write_stream,
    **{
        f"feather {codec}": lambda table, path, codec=codec: pa.feather.write_feather(table, path, compression=codec)
        for codec in ("uncompressed", "lz4", "zstd")
    },
}


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("writer", WRITERS)
def test_a_table_imports_as_it_does_from_plain_parquet(tmp_path, writer):
    pa.parquet.write_table(TABLE, tmp_path / "plain.parquet")
    WRITERS[writer](TABLE, tmp_path / "download")
    rows, fields = imported(tmp_path, "download", password="open sesame" if writer == "stream" else None)
    assert (rows, fields) == imported(tmp_path, "plain.parquet")
    assert (rows[0]["when"], rows[0]["price"], rows[1]["large"]) == ("1969-07-20T20:17:40.123Z", -0.05, 2**64 - 1)

    whole = (tmp_path / "download").read_bytes()
    (tmp_path / "cut").write_bytes(whole[: len(whole) * 9 // 10])
    assert "cut" in refusal(tmp_path, "cut")


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_what_pandas_and_polars_write_as_arrow_is_read(tmp_path):
    pd.DataFrame({"n": [1, 2]}, index=pd.RangeIndex(10, 12, name="row")).to_feather(tmp_path / "pandas.feather")
    assert imported(tmp_path, "pandas.feather")[0] == [{"id": 1, "n": 1, "row": 10}, {"id": 2, "n": 2, "row": 11}]
    frame = pl.DataFrame({"text": ["a long text that is not inlined", None], "embedding": VECTORS[:2]})
    frame.with_columns(kind=pl.lit("shoe", pl.Categorical)).write_ipc(tmp_path / "polars.arrow", compression="zstd")
    rows, _ = imported(tmp_path, "polars.arrow")
    assert rows[1] == {"id": 2, "text": None, "embedding": VECTORS[1].tolist(), "kind": "shoe"}

    write_stream(pa.table({"span": [pa.MonthDayNano([1, 2, 3])]}), tmp_path / "interval.arrow")
    assert "column `span`: the type Interval" in refusal(tmp_path, "interval.arrow")


SAVERS = {
    "v.npz": lambda path, arrays: np.savez(path, **arrays),
    "compressed.npz": lambda path, arrays: np.savez_compressed(path, **arrays),
    "v.safetensors": lambda path, arrays: safetensors.numpy.save_file(arrays, path, metadata={"format": "np"}),
}


@pytest.mark.parametrize("name", SAVERS)
def test_the_vectors_are_the_only_matrix_or_the_named_one(tmp_path, name):
    def vectors(*options, password=None):
        return [row["embedding"] for row in imported(tmp_path, "--vectors", name, *options, password=password)[0]]

    SAVERS[name](tmp_path / name, {"ids": np.arange(4), "vectors": VECTORS.astype(np.float16)})
    assert vectors() == vectors(password="open sesame") == VECTORS.tolist()
    assert "pass it with --vectors" in refusal(tmp_path, name)

    SAVERS[name](tmp_path / name, {"train": VECTORS, "test": -VECTORS[:1].astype(np.float64) - 1})
    assert "test, train; name the one" in refusal(tmp_path, "--vectors", name)
    assert "no array `dev`" in refusal(tmp_path, "--vectors", name, "--array", "dev")
    assert vectors("--array", "test") == (-VECTORS[:1] - 1).tolist()

    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-30])
    assert "cut short" in refusal(tmp_path, "--vectors", name, "--array", "test")


def test_brain_floats_are_widened(tmp_path):
    header = json.dumps({"v": {"dtype": "BF16", "shape": [4, 3], "data_offsets": [0, 24]}}).encode()
    upper_halves = (VECTORS.view(np.uint32) >> 16).astype("<u2")
    (tmp_path / "v.safetensors").write_bytes(len(header).to_bytes(8, "little") + header + upper_halves.tobytes())
    assert [row["embedding"] for row in imported(tmp_path, "--vectors", "v.safetensors")[0]] == VECTORS.tolist()
