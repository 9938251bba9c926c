"""The large tables of an instance and a result as Parquet."""

import json
import shutil
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from jobs import patched, run
from operations import random_operations
from ranks import on_ranks
from shrinking import random_shrinking

import msplan
from msplan.cli.main import main
from msplan.io.instance.fingerprint import fingerprint
from msplan.io.instance.reader import read_together
from msplan.io.tables import parquet
from msplan.io.tables.text import given_table, read_table

SCENARIOS = Path(__file__).parents[2] / "scenarios"


@pytest.fixture
def folder(tmp_path):
    msplan.write_instance(msplan.read_instance(SCENARIOS / "depots"), tmp_path / "in", parquet=True)
    return tmp_path / "in"


def _numbers_where_possible(column):
    try:
        return column.astype(float) if column.name not in ("node", "parent") else column
    except ValueError:
        return column


def names(folder):
    return sorted(path.name for path in folder.glob("[!.]*"))


@pytest.mark.parametrize("seed", range(10))
def test_an_instance_and_its_result_read_back(seed, tmp_path):
    instance = (random_operations, random_shrinking)[seed % 2](seed)
    msplan.write_instance(instance, tmp_path / "in", parquet=True)
    assert fingerprint(msplan.read_instance(tmp_path / "in")) == fingerprint(instance)
    try:
        result = msplan.solve(instance, out=tmp_path / "out", parquet=True, gap=0.01)
    except msplan.InfeasibleError:
        return
    stored = msplan.read_result(tmp_path / "out", instance)
    assert stored.capacity.equals(result.capacity)
    assert stored.flows.equals(result.flows)
    assert pd.read_parquet(tmp_path / "out" / "capacity.parquet").values.tolist() == result.capacity.values.tolist()


@pytest.mark.parametrize("example", ["depots", "us-charging", "retail-network", "fast-charging"])
def test_any_table_that_pandas_converts_reads_as_its_csv_file(example, tmp_path):
    shutil.copytree(SCENARIOS / example, tmp_path / example)
    for file in (tmp_path / example).glob("*.csv"):
        table = pd.read_csv(file, dtype=str).apply(_numbers_where_possible)
        (table.set_index("node") if file.stem == "demand" else table).to_parquet(file.with_suffix(".parquet"))
        file.unlink()
    assert fingerprint(msplan.read_instance(tmp_path / example)) == fingerprint(
        msplan.read_instance(SCENARIOS / example)
    )


def test_each_rank_reads_only_its_groups_of_rows(monkeypatch, tmp_path):
    monkeypatch.setattr(parquet, "GROUP_CELLS", 50)
    msplan.write_instance(instance := msplan.generate_grid(stages=5), tmp_path, parquet=True)
    read, asked = pq.ParquetFile.read_row_groups, []

    def watched(file, groups, **options):
        asked.extend(groups if file.metadata.num_columns > 10 else ())
        return read(file, groups, **options)

    monkeypatch.setattr(pq.ParquetFile, "read_row_groups", watched)
    assert set(on_ranks(3, lambda job: fingerprint(read_together(tmp_path, job.all)))) == {fingerprint(instance)}
    assert sorted(asked) == list(range(7))


def test_one_form_replaces_the_other_and_the_users_own_files_stay(folder, tmp_path):
    instance, out = msplan.read_instance(folder), tmp_path / "out"
    msplan.solve(instance, out=out)
    (out / "supplies.parquet").write_text("mine")
    others = ["checkpoint.npz", "progress.csv", "summary.json", "supplies.parquet"]
    msplan.solve(instance, out=out, parquet=True)
    tables = ["capacity.parquet", "flows.parquet", "sites.parquet"]
    assert names(out) == sorted(tables + others)
    assert sorted(json.loads((out / "summary.json").read_text())["parquet"]) == tables
    msplan.solve(instance, out=out)
    assert names(out) == sorted(["capacity.csv", "flows.csv", "sites.csv", *others])
    msplan.write_instance(instance, folder)
    assert not list(folder.glob("*.parquet"))


def test_every_command_reads_both(folder, tmp_path):
    plan, other = str(tmp_path / "plan"), str(tmp_path / "other")
    pd.DataFrame({"facility": ["Everett"], "ordered": [3]}).to_parquet(tmp_path / "orders.parquet")
    for words in (
        ["solve", "--out", plan, "--parquet"],
        ["check"],
        ["solve", "--out", other, "--start", plan],
        ["report", plan, "--out", str(tmp_path / "plan.html")],
        ["explain", plan, "--out", other, "--work-limit", "0.05"],
        ["simulate", plan, "--out", other, "--samples", "5"],
        ["advance", plan, "--to", "slow", "--out", str(tmp_path / "next")],
        ["evaluate", str(tmp_path / "orders.parquet"), "--out", other, "--then-adapt"],
    ):
        assert main([words[0], str(folder), *words[1:]]) == 0, words


def test_a_history_may_be_parquet(tmp_path):
    dates = pd.date_range("2010-01-01", periods=12, freq="YS")
    history = pd.DataFrame({"date": dates, "demand": 100 * 1.1 ** np.arange(12) + np.arange(12) % 3})
    history.to_parquet(tmp_path / "history.parquet")
    history.to_csv(tmp_path / "history.csv", index=False)
    one, other = (
        msplan.fit(tmp_path / f"history.{ending}", date="date", stages=3, branches=2) for ending in ("parquet", "csv")
    )
    assert np.array_equal(one.demand, other.demand)


def columns(table):
    return {heading: list(table.cells(k)) for k, heading in enumerate(table.header)}


LIMITS = pd.DataFrame({"stage": [1, 2, 3], "where": ["a", "b", "c"], "max": [5, 7, 6]})
INDEXED = {
    "evenly spaced": LIMITS.drop(columns="stage").set_axis(pd.RangeIndex(1, 4, name="stage")),
    "by stage": LIMITS.set_index("stage"),
    "by a column that is no key": LIMITS.set_index("where"),
    "by two columns": LIMITS.set_index(["max", "where"]),
    "by a number that stays a column": LIMITS.set_index("stage", drop=False),
    "by a name that stays a column": LIMITS.set_index("where", drop=False),
    "by row": LIMITS.set_axis([7, 3, 5]),
}


@pytest.mark.parametrize("index", INDEXED)
def test_a_named_index_is_a_column_of_a_frame_and_of_its_file(index, tmp_path):
    INDEXED[index].to_parquet(tmp_path / "t.parquet")
    for given in (INDEXED[index], tmp_path / "t.parquet"):
        table = given_table(given, "limits", ["limit", "node"])
        assert columns(table) == LIMITS.astype(str).to_dict("list")
        assert len(table.header) == 3


def test_limits_that_are_indexed_by_stage_keep_their_stages(folder):
    limits = pd.DataFrame({"limit": "cap", "of": "units", "max": [9, 20, 30]}, pd.RangeIndex(1, 4, name="stage"))
    limits.to_csv(folder / "limits.csv")
    meant = msplan.read_instance(folder).limits
    (folder / "limits.csv").unlink()
    limits.to_parquet(folder / "limits.parquet")
    assert msplan.read_instance(folder).limits == meant
    assert [limit.stage for limit in meant] == [1, 2, 3]


def test_an_index_that_no_longer_fits_the_rows_is_refused(tmp_path):
    pq.write_table(pa.Table.from_pandas(INDEXED["evenly spaced"]).slice(1), tmp_path / "t.parquet")
    with pytest.raises(msplan.InputError, match=r'^t.parquet: pandas did not store the index "stage"'):
        read_table(tmp_path / "t.parquet")


@pytest.mark.parametrize("encoding", ["DELTA_LENGTH_BYTE_ARRAY", "DELTA_BYTE_ARRAY"])
def test_the_encodings_of_version_2_are_read(encoding, folder):
    """DuckDB writes names in the first, and Spark in the second."""
    meant, demand = fingerprint(msplan.read_instance(folder)), pq.read_table(folder / "demand.parquet")
    encodings = dict.fromkeys(demand.column_names, "BYTE_STREAM_SPLIT") | {"node": encoding}
    pq.write_table(demand, folder / "demand.parquet", use_dictionary=False, column_encoding=encodings)
    assert fingerprint(msplan.read_instance(folder)) == meant


@pytest.mark.parametrize("partitions", [[], ["node"]])
def test_a_table_may_be_a_folder_of_parts(partitions, folder):
    path = folder / "demand.parquet"
    meant, demand = fingerprint(msplan.read_instance(folder)), pq.read_table(path)
    path.unlink()
    pq.write_to_dataset(demand, path, partitions, max_rows_per_file=2, row_group_size=2)
    (path / "_SUCCESS").touch()
    (path / ".part-0.parquet.crc").write_text("crc")
    assert fingerprint(msplan.read_instance(folder)) == meant


def test_parts_keep_their_order_and_partitions_their_spelling(tmp_path):
    files = ["town=007/part-2", "town=007/part-10", "town=__HIVE_DEFAULT_PARTITION__/part-0", "town=a%2Fb/part-0"]
    for k, file in enumerate(tmp_path / "t.parquet" / name for name in files):
        file.parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table({"size": [k or 0.5]}), file)
    assert columns(read_table(tmp_path / "t.parquet")) == {
        "town": ["007", "007", "", "a/b"],
        "size": ["0.5", "1", "2", "3"],
    }


@pytest.mark.parametrize(
    ("other", "cause"),
    [("_delta_log/0", "a Delta table"), ("_temporary/0", "has not finished"), ("part-1", "different columns")],
)
def test_a_folder_whose_files_are_not_one_table_is_refused(other, cause, tmp_path):
    path = tmp_path / "t.parquet"
    (path / other).parent.mkdir(parents=True)
    pq.write_table(pa.table({"a": [1]}), path / "part-0")
    pq.write_table(pa.table({"b": [1]}), path / other)
    with pytest.raises(msplan.InputError, match=f"^t.parquet: .*{cause}"):
        read_table(path)


def test_a_period_is_its_text_whether_or_not_pandas_is_loaded(tmp_path):
    frame = pd.DataFrame({unit: pd.PeriodIndex(["2030-04", None], freq=unit) for unit in "YQM"})
    frame.set_index("Y").to_parquet(path := tmp_path / "t.parquet")
    meant = {"Y": ["2030", ""], "Q": ["2030Q2", ""], "M": ["2030-04", ""]}
    assert columns(read_table(path)) == meant
    code = f"from msplan.io.tables.text import *; print(*map(read_table({str(path)!r}).cell, range(3), [0] * 3))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["2030", "2030Q2", "2030-04"]


def test_a_duration_is_no_number_and_a_geometry_no_damage(tmp_path):
    frame = pd.DataFrame({"lead": pd.to_timedelta([730], "D"), "shape": [b"\x01\x00\xff"], "size": ["2,5"]})
    frame.to_parquet(tmp_path / "t.parquet")
    table = read_table(tmp_path / "t.parquet")
    assert table.numbers("size").tolist() == [2.5]
    with pytest.raises(msplan.InputError, match='lead is "730 days'):
        table.numbers("lead")


def test_a_stored_number_owes_nothing_to_the_decimal_mark(tmp_path):
    frame = pd.DataFrame({"a": [1.234, None], "b": [Decimal("1.234"), None], "text": ["2,5", "1,5"]})
    frame.to_parquet(tmp_path / "t.parquet")
    for given in (frame, tmp_path / "t.parquet"):
        table = given_table(given, "t", (), decimal=",")
        assert [table.numbers(name, 0)[0] for name in "ab"] == [1.234, 1.234]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda table: table.assign(Seattle=-table.Seattle), "demand.parquet, row 1: .*must not be negative"),
        (lambda table: table.assign(Seattle=table.Seattle.where(table.index != 2)), "row 3: .* is empty"),
        (lambda table: table.assign(Seattle=np.inf), "row 1: .*not a finite number"),
        (lambda table: table.assign(Seattle="many"), 'row 1: .* is "many"'),
        (lambda table: table.assign(Seattle=[[1]] * len(table)), r'row 1: .* is "\[1\]"'),
        (lambda table: table.replace({"node": {"slow": "slwo"}}), 'row 2: node "slwo" is not in tree.parquet'),
        (lambda table: table.replace({"node": {"slow": "a\0b"}}), "NUL"),
        (lambda table: table[:0], "no row for node"),
        (lambda table: table[[]], "demand.parquet: the table is empty"),
    ],
)
def test_a_fault_is_named_with_its_row(edit, message, folder):
    edit(pd.read_parquet(folder / "demand.parquet")).to_parquet(folder / "demand.parquet")
    with pytest.raises(msplan.InputError, match=message):
        msplan.read_instance(folder)


def test_a_damaged_file_or_two_forms_of_one_table_are_refused(folder):
    whole = (folder / "demand.parquet").read_bytes()
    for damaged in (b"", b"node,a\n", whole[:-9], whole[:4] + bytes(200) + whole[204:]):
        (folder / "demand.parquet").write_bytes(damaged)
        with pytest.raises(msplan.InputError, match=r"demand.parquet: this cannot be read as Parquet"):
            msplan.read_instance(folder)
    shutil.copy(SCENARIOS / "depots" / "demand.csv", folder)
    with pytest.raises(msplan.InputError, match="are both there"):
        msplan.solve(msplan.read_instance(folder))


def test_a_parquet_file_beside_no_instance_is_the_users_own(tmp_path, capsys):
    (mine := tmp_path / "next" / "demand.parquet").parent.mkdir()
    mine.write_bytes(b"mine")
    with pytest.raises(msplan.InputError, match=r"demand\.parquet .* would be lost"):
        msplan.write_instance(msplan.read_instance(SCENARIOS / "depots"), mine.parent)
    assert main(["advance", str(SCENARIOS / "depots"), "plan", "--demand", str(mine), "--out", str(mine.parent)]) == 2
    assert "is an input of this command" in capsys.readouterr().err
    assert mine.read_bytes() == b"mine"


@pytest.mark.slow
def test_without_pyarrow_csv_works_and_parquet_says_what_to_install(folder, tmp_path):
    command = patched("import sys; sys.modules['pyarrow'] = None")
    assert run(*command, "solve", SCENARIOS / "depots", "--out", tmp_path / "out").returncode == 0
    for words in ([folder], [SCENARIOS / "depots", "--parquet"]):
        done = run(*command, "solve", *words, "--out", tmp_path / "out")
        assert (done.returncode, "pip install pyarrow" in done.stderr) == (2, True), done.stderr
