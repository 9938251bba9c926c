import zipfile

import pytest

from msplan import InputError, read_instance
from msplan.io import limits
from msplan.io.tables.text import read_table


@pytest.mark.parametrize(
    ("limit", "most", "place"),
    [
        ("SETTINGS_BYTES", 20, "settings.toml"),
        ("LINE_BYTES", 40, "facilities.csv, row 1"),
        ("ROWS", 9, "costs.csv"),
        ("COLUMNS", 8, "facilities.csv, row 1"),
        ("CELLS", 44, "facilities.csv"),
        ("NODES", 6, "tree.csv"),
        ("FACILITIES", 8, "facilities.csv"),
        ("ROUTES", 20, "costs.csv, with 8 routes in 3 stages"),
    ],
)
def test_an_instance_beyond_a_limit_is_refused(depots, monkeypatch, limit, most, place):
    monkeypatch.setattr(limits, limit, getattr(limits, limit)._replace(most=most))
    with pytest.raises(InputError, match=f"^{place}.*beyond the limit of {most} "):
        read_instance(depots)


def test_long_demand_is_refused_before_it_is_spread_out(depots, monkeypatch):
    nodes = read_instance(depots).tree.nodes
    (depots / "demand.csv").write_text("node,customer,demand\n" + "".join(f"{n},c{n},1\n" for n in nodes))
    monkeypatch.setattr(limits, "DEMANDS", limits.DEMANDS._replace(most=48))
    with pytest.raises(InputError, match="48 for nodes x customers"):
        read_instance(depots)


def test_a_huge_file_is_refused_by_its_size(tmp_path):
    with (tmp_path / "t.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES.most + 1)
    with pytest.raises(InputError, match="bytes in a file"):
        read_table(tmp_path / "t.csv")


@pytest.mark.parametrize("length", [32_768, 200_000])
def test_a_long_cell_is_named(tmp_path, length):
    (tmp_path / "t.csv").write_text(f"a,b\n1,2\n{'x' * length},2\n")
    with pytest.raises(InputError, match=r"row 3: .* 32,767 characters in a cell"):
        read_table(tmp_path / "t.csv")


def test_a_workbook_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", b" " * 100_001)
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", limits.WORKBOOK_BYTES._replace(most=100_000))
    with pytest.raises(InputError, match="unpacked workbook"):
        read_instance(tmp_path / "t.xlsx")
