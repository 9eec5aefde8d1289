"""Every table comes from Parquet and Arrow, within the limits, and through the API, the command and the client."""

import gzip
import io
import json
import random
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from app.allowance import Allowance
from app.calculation import Calculation, Outline
from app.formats.columns.book import LEAST_ROWS
from app.http import answering
from app.http.preferences import Preferences
from app.operations.catalogue import OPERATIONS
from app.problems import Refusal
from app.settings import Settings
from credit_pricer import Client, ProblemError, ResultWarning
from tests.data import ROOT, calculate, changed, example
from tests.formats.columns import CDS, MARKET, arrow, parquet, stored, table_of, trades
from tests.formats.tables import SAMPLES, assembled, read, table
from tests.server import problem

CUBE = [[1.5, -2.0, 3.25], [4.0, 5.0, 6.0], [7.0, 8.0, 9.0]]


@pytest.mark.parametrize(
    ("operation", "json_file", "field", "file"),
    [
        ("cds/price", "cds.json", "quotes", "quotes-long.csv"),
        ("cds/price", "cds.json", "quotes", "quotes-wide.csv"),
        ("cds/price", "cds.json", "zero_rates", "zero-rates.csv"),
        ("cds/portfolio", "book.json", "names", "curves.csv"),
        ("cds/portfolio", "book.json", "trades", "trades.csv"),
        ("cdo/tranches", "deal.json", "names", "pool.csv"),
        ("cva/netting-set", "netting-set.json", "trades", "swaps.csv"),
        ("cva/exposure-cube", "exposure.json", "profile", "profile.csv"),
        ("cva/exposure-cube", "exposure.json", "values", "cube.csv"),
        ("collateral-loss/loans", "loan-book.json", "loans", "loans.csv"),
    ],
)
def test_a_sample_that_pandas_has_converted_gives_the_same_request(operation, json_file, field, file):
    request, text = json.loads((SAMPLES / json_file).read_text()), (SAMPLES / file).read_bytes()
    content = pd.read_csv(io.BytesIO(text), converters={0: str} if field == "trades" else {}).to_parquet()
    assert assembled(operation, request, {field: content})[0] == assembled(operation, request, {field: text})[0]


@pytest.mark.parametrize("write", [parquet, arrow, lambda table: parquet(table, row_group_size=1)])
@pytest.mark.parametrize(
    ("operation", "name", "field"),
    [
        ("cds/portfolio", "basic", "names"),
        ("cdo/tranches", "basic", "names"),
        ("cdo/tranches", "basic", "tranches"),
        ("collateral-loss/loans", "basic", "loans"),
    ],
)
def test_structs_and_lists_of_them_are_read_as_their_json_is(operation, name, field, write):
    request = example(operation, name)
    found, _ = assembled(operation, changed(request, **{field: ...}), {field: write(table_of(request[field]))})
    assert calculate(operation, found) | {"meta": 0} == calculate(operation, request) | {"meta": 0}


def test_a_cubes_titles_are_never_a_path():
    def cube(titles):
        content = pd.DataFrame(CUBE, columns=titles).rename(columns=str).to_parquet()
        return assembled("cva/exposure-cube", {"dates": ["1Y", "2Y", "3Y"]}, {"values": content})[0]

    assert cube(None) == cube(["column_0", "column_1", "column_2"]) == {"dates": ["1Y", "2Y", "3Y"], "values": CUBE}
    assert cube([0.25, 0.5, 1.5]) == {"dates": [0.25, 0.5, 1.5], "values": CUBE}


def test_a_matrix_is_labelled_by_pandass_index():
    matrix = pd.DataFrame([[1, 0.2, 0.3], [0.2, 1, 0.4], [0.3, 0.4, 1]], list("CAB"), list("CAB"))
    request, _ = assembled(
        "cdo/tranches", {"names": [{"name": name} for name in "ABC"]}, {"correlation_matrix": matrix.to_parquet()}
    )
    assert request["copula"]["correlation_matrix"] == matrix.loc[list("ABC"), list("ABC")].to_numpy().tolist()


def test_plain_lists():
    days = pd.DataFrame({"holiday": pd.to_datetime(["2025-12-25", "2026-01-01"])})
    assert table("holidays", days.to_parquet()) == ["2025-12-25", "2026-01-01"]
    scenarios = [{"id": "a", "spread_factor": 2, "names": ["A", "B"]}, {"id": "b", "spread_factor": 3}]
    assert table("scenarios", parquet(table_of(scenarios)), CDS) == scenarios


def refusal(content, **options):
    with pytest.raises(Refusal) as raised:
        stored(CDS, MARKET, content, **options)
    return raised.value.problem


def bombs():
    rows, text = np.zeros(2000, np.int32), "x" * 100_000
    numbers, words = pa.table({"notional": np.zeros(2_000_000)}), pa.DictionaryArray.from_arrays(rows, [text])
    one = pa.array([text], pa.string_view()).buffers()
    views = pa.Array.from_buffers(pa.string_view(), 2000, [None, pa.py_buffer(one[1].to_pybytes()[:16] * 2000), one[2]])
    file = io.BytesIO()
    with pa.ipc.new_file(file, numbers.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as writer:
        writer.write_table(numbers)
    with pa.ipc.new_stream(stream := io.BytesIO(), pa.schema({"id": pa.null()})) as writer:
        writer.write_table(pa.table({"id": pa.Array.from_buffers(pa.null(), 10**9, [None])}))
    with pa.ipc.new_stream(viewed := io.BytesIO(), pa.schema({"id": views.type})) as writer:
        writer.write_table(pa.table({"id": views}))
    repeated = pa.table({"id": pa.chunked_array([pa.array([text] * 10)] * 60)})
    return {
        "runs of numbers": parquet(numbers),
        "a dictionary": parquet(pa.table({"id": words}), store_schema=False),
        "shared prefixes": parquet(repeated, use_dictionary=False, column_encoding="DELTA_BYTE_ARRAY"),
        "compressed text": parquet(repeated, use_dictionary=False, compression="zstd"),
        "one long list": parquet(pa.table({"id": pa.ListArray.from_arrays([0, 2_000_000], numbers[0].chunk(0))})),
        "compressed Arrow": file.getvalue(),
        "Arrow's dictionary": arrow(pa.table({"id": words})),
        "Arrow's views": viewed.getvalue(),
        "Arrow's nulls": stream.getvalue(),
    }


def test_a_small_file_that_unpacks_to_a_large_one_is_refused_before_it_does():
    for name, content in bombs().items():
        usual = pa.default_memory_pool()
        pa.set_memory_pool(counted := pa.proxy_memory_pool(usual))
        try:
            found = refusal(content, max_file_mb=10)
        finally:
            pa.set_memory_pool(usual)
        POOLS.append(counted)
        assert (found.code, "CREDIT_PRICER_MAX_FILE_MB" in found.detail) == ("file_too_large", True), name
        assert len(content) < 1e6
        assert counted.max_memory() < (100e6 if name == "shared prefixes" else 10e6), name


# A pool must outlive whatever it gave out.
POOLS = []


def test_what_a_file_unpacks_to_is_declared_and_an_ignored_column_is_not_unpacked():
    content = parquet(table_of(trades()).append_column("note", pa.array(["x" * 100_000] * 100)))
    assert refusal(content, allowance=Allowance(memory_mb=20)).code == "limit_exceeded"
    stored(CDS, MARKET, content, allowance=Allowance(memory_mb=20), ignore="note")


@pytest.mark.parametrize("write", [parquet, arrow, lambda table: arrow(table, pa.ipc.new_stream, compression="lz4")])
def test_a_damaged_file_is_read_or_refused(write):
    content, chance = write(table_of(trades(20))), random.Random(0)
    assert "cut off or damaged" in refusal(content[: len(content) // 2]).detail
    for _ in range(100):
        damaged = bytearray(content)
        damaged[chance.randrange(8, len(content))] = chance.randrange(256)
        try:
            stored(CDS, MARKET, bytes(damaged))
        except Refusal as error:
            assert error.problem.status in (413, 422)  # noqa: PT017


def test_a_file_with_no_rows_or_a_repeated_title_is_refused():
    assert "the file is empty" in refusal(parquet(table_of(trades())[:0])).detail
    assert "two columns are called" in refusal(arrow(pa.table([[1], [2]], names=["notional"] * 2))).detail
    assert read("trades", parquet(table_of(trades(1))))[0] == trades(1)


@pytest.mark.parametrize("content", [parquet(table_of(trades())), arrow(table_of(trades()), pa.ipc.new_stream)])
def test_a_table_is_not_a_request(server, content):
    assert "-F trades=" in problem(server.http.post(f"/v1/{CDS}", content=content), 415)["detail"]
    problem(server.http.post(f"/v1/{CDS}", files={"request": content}), 415)
    problem(server.http.post(f"/v1/{CDS}", content=gzip.compress(content[:1]) + gzip.compress(content[1:])), 400)


@pytest.fixture(scope="module")
def long_book():
    rows = trades(LEAST_ROWS)
    rows[-2]["name"] = "Z"
    return pl.DataFrame(rows), calculate(CDS, MARKET | {"trades": rows})


@pytest.mark.filterwarnings("ignore:The totals leave out")
def test_frames_go_in_and_come_out_inline_and_as_a_job(server, long_book):
    frame, wanted = long_book
    with Client(server.url) as client:
        with pytest.warns(ResultWarning, match="The totals leave out"):
            found = client.frame(CDS, MARKET | {"trades": frame}, library="polars")
        assert found["pv"].to_list() == [trade["pv"] for trade in wanted["trades"]]
        assert found["error.detail"][-2] == 'trades, row 9999, column B "name": is not among `names`'
        assert client.run(CDS, MARKET, tables={"trades": frame})["trades"][:-2] == wanted["trades"][:-2]

        job = client.submit(CDS, MARKET, tables={"trades": frame.to_pandas()}, idempotency_key="a long book")
        assert client.job_result(job.id) | {"meta": 0} == wanted | {"meta": 0}
        assert client.job_frame(job.id)["risk.cs01"][0] == wanted["trades"][0]["risk"]["cs01"]
        summary = client.job_frame(job.id, table="summary", library="pyarrow")
        assert summary["totals.pv"].to_pylist() == [wanted["totals"]["pv"]]
        assert b"The 10 largest of 10,000 rows" in client.job_report(job.id, format="html")
        again = client.submit(CDS, MARKET, tables={"trades": parquet(frame.to_arrow())}, idempotency_key="a long book")
        assert again.id == job.id
        with pytest.raises(ProblemError, match="idempotency_key_reused"):
            client.submit(CDS, MARKET, tables={"trades": frame.reverse()}, idempotency_key="a long book")


@pytest.mark.parametrize(("inline_seconds", "is_inline"), [(0.92, True), (0.9, False)])
def test_a_book_of_columns_has_longer_before_it_is_a_job(long_book, inline_seconds, is_inline):
    body, origin = stored(CDS, MARKET, parquet(long_book[0].to_arrow()))
    estimate = Calculation(OPERATIONS[CDS], body).plan.seconds
    settings = Settings(inline_seconds=inline_seconds * estimate)  # Its 10,000 rows earn a tenth more.
    received = answering._Received(OPERATIONS[CDS], body, origin, None, Preferences(), settings)
    assert isinstance(received.answer_within(0.0, Allowance()), Outline) != is_inline


def test_a_frame_may_be_anywhere_in_a_request_and_mix_years_with_tenors(server):
    quotes = [{"maturity": 1, "spread_bp": 50}, {"maturity": "5Y", "spread_bp": 90}]
    request = changed(example("cds/price"), credit={"recovery": 0.4, "quotes": quotes})
    with Client(server.url) as client:
        found = client.run("cds/price", request | {"credit": {"recovery": 0.4, "quotes": pd.DataFrame(quotes)}})
        assert found["pv"] == calculate("cds/price", request)["pv"]
        with pytest.raises(ValueError, match="pandas, polars, pyarrow"):
            client.frame("cds/price", request, library="spark")


@pytest.mark.parametrize("remote", [False, True])
def test_the_command_takes_and_gives_parquet(server, long_book, tmp_path, remote):
    frame, wanted = long_book
    frame.write_parquet(tmp_path / "in.parquet")
    line = ["run", CDS, "-", f"--table=trades={tmp_path}/in.parquet", f"--output={tmp_path}/out.parquet"]
    command = [sys.executable, "-m", "app", *line, *[f"--url={server.url}"] * remote]
    done = subprocess.run(command, input=json.dumps(MARKET), capture_output=True, text=True, cwd=ROOT, check=True)
    assert done.stderr == f"Warning: {wanted['warnings'][0]}\n"
    assert pq.read_table(tmp_path / "out.parquet")["pv"].to_pylist() == [trade["pv"] for trade in wanted["trades"]]


def test_the_service_starts_without_pyarrow():
    program = "import sys, app.main, app.cli.local, app.formats.tables.assembly; sys.exit('pyarrow' in sys.modules)"
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True)
