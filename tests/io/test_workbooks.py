import csv
import datetime
import zipfile
from contextlib import suppress

import numpy as np
import openpyxl
import pytest

from msplan import InputError, generate_ev, read_instance
from msplan.cli.main import main
from msplan.io.instance.fingerprint import fingerprint
from msplan.io.tables.text import read_table


def typed(cell):
    with suppress(ValueError):
        return float(cell)
    return cell or None


@pytest.fixture
def book(depots):
    """The depots as a workbook; each table has a title, so its data start in row 3."""
    book = openpyxl.Workbook()
    book.active.title = "Settings"
    for row in (["Setting", "Value"], ["format", 1], ["Risk weight", 0.3, 0.5], ["confidence", 0.8, "90%"]):
        book.active.append(row)
    for path in depots.glob("*.csv"):
        sheet = book.create_sheet(path.stem)
        for row in [["Plan for 2030"], *csv.reader(path.read_text().splitlines())]:
            sheet.append(list(map(typed, row)))
    return book


@pytest.fixture
def saved(book, tmp_path):
    def saved(old=b"", new=b""):
        """Save the workbook, with an edit of its XML for what openpyxl does not write."""
        book.save(tmp_path / "first.xlsx")
        with zipfile.ZipFile(tmp_path / "first.xlsx") as first, zipfile.ZipFile(tmp_path / "plan.xlsx", "w") as second:
            assert any(old in first.read(name) for name in first.namelist())
            for name in first.namelist():
                second.writestr(name, first.read(name).replace(old, new))
        return tmp_path / "plan.xlsx"

    return saved


def test_a_workbook_gives_the_instance_of_its_folder(depots, book, saved):
    book["tree"]["C4"].number_format = "0%"
    book["costs"]["D5"] = "3,5"
    book["facilities"]["K2"], book["facilities"]["K3"] = "Notes", "#REF!"
    book["demand"]["B1"] = "=1+1"
    instance = read_instance(saved(b'<dimension ref="A1:E9"', b'<dimension ref="A1:B2"'))
    assert fingerprint(instance) == fingerprint(read_instance(depots))
    assert (instance.name, instance.notes, instance.confidence.tolist()) == ("plan", (), [0, 0.8, 0.9])


@pytest.mark.parametrize(
    ("sheet", "cell", "value", "cause"),
    [
        ("facilities", "E3", "=1000*2", "row 3: cell E3 holds a formula without a saved result"),
        ("facilities", "A5", "#N/A", "row 5: cell A5 holds the error #N/A"),
        ("demand", "C2", "#REF!", "row 2: cell C2 holds the error"),
        ("costs", "D5", datetime.date(2030, 5, 3), "row 5: cost is the date 2030-05-03"),
        ("costs", "D5", True, 'row 5: cost is "TRUE"'),
        ("demand", "B3", "1.800", "row 3: .* may mean 1800 or 1.8"),
        ("Settings", "B3", "=1/2", "row 3: cell B3 holds a formula"),
        ("Settings", "B3", "high", "row 3: risk_weight is"),
        ("Settings", "A4", "risk_weight", "row 4: .* duplicate of row 3"),
        ("Settings", "B2", 5, "row 2: format 5 is newer"),
    ],
)
def test_a_fault_names_sheet_and_row(book, saved, sheet, cell, value, cause):
    book[sheet][cell] = value
    with pytest.raises(InputError, match=f'plan.xlsx, sheet "{sheet}", {cause}'):
        read_instance(saved())


def test_saved_results_of_formulas_count(book, saved):
    book["demand"]["B3"] = "=1+1"
    path = saved(b"<f>1+1</f><v />", b"<f>1+1</f><v>2</v>")
    assert read_instance(path).demand[0, 0] == 2
    book["demand"]["B3"], book["facilities"]["G3"] = 2, '=""'
    assert read_instance(saved(b'<c r="G3"><f>', b'<c r="G3" t="str"><f>')).max_units[0] == np.inf


def test_cells_read_as_they_are_shown(book, saved):
    sheet = book.create_sheet("History")
    for row in (["day", "code", "sold"], [datetime.date(2030, 1, 31), 7, 1.234], ["later", "=x"]):
        sheet.append(row)
    sheet["B2"].number_format, sheet["B3"].data_type = "000", "s"
    sheet.merge_cells("C2:C3")
    table = read_table(saved(), ("day", "sold"))
    assert (list(table.cells("day")), list(table.cells("code"))) == (["2030-01-31", "later"], ["007", "=x"])
    assert table.numbers("sold").tolist() == [1.234, 1.234]


def test_the_sheet_is_named_where_several_fit(saved):
    path = saved()
    with pytest.raises(InputError, match=r"any of the sheets .*plan.xlsx#"):
        read_table(path, ("node",))
    assert read_table(path.with_name("plan.xlsx#Tree")).header == ["node", "parent", "probability"]


def test_missing_and_misnamed_sheets(book, saved):
    book["customers"].title = "customer"
    assert 'Name it "customers"' in read_instance(saved()).objections[0]
    book["tree"].title = "trees"
    with pytest.raises(InputError, match=r'the sheet "tree" is missing\. Did you mean "trees"'):
        read_instance(saved())


def test_a_damaged_workbook_is_named(saved):
    path = saved(b"</sheetData>", b"<sheetData")
    for content in (path.read_bytes(), path.read_bytes()[:500], b"node,parent\n"):
        path.write_bytes(content)
        with pytest.raises(InputError, match=r"plan.xlsx: this .* Excel workbook"):
            read_instance(path)


def test_the_daskin_workbooks_give_the_instance_of_their_csv_files(reference, tmp_path):
    sources = reference / "sources"
    tables = ["--sites", str(sources / "data49UFLP.xls"), "--cities", str(sources / "data88UFLP.xls")]
    columns = ["--name-column", "index", "--longitude-column", "real lon", "--population-column", "demand*10000"]
    assert main(["generate", "ev", "--out", str(tmp_path), *tables, *columns]) == 0
    ours, theirs = read_instance(tmp_path), generate_ev(sites=sources / "daskin49.csv", cities=sources / "daskin88.csv")
    assert fingerprint(ours) == fingerprint(theirs)
    assert np.array_equal(ours.customer_coordinates, theirs.customer_coordinates)
    unsigned = generate_ev(cities=sources / "data88UFLP.xls", name_column="index", population_column="demand")
    assert '"real lon"' in unsigned.notes[0]


def test_sites_and_cities_may_have_different_headings(tmp_path):
    (tmp_path / "a.csv").write_text("Depot;Town;lat;lon\nA;B;45,5;-100\n")
    (tmp_path / "b.csv").write_text("Depot,Town,lat,lon,k\nC,D,44,-101,2.5\n")
    tables = {"sites": tmp_path / "a.csv", "cities": tmp_path / "b.csv"}
    instance = generate_ev(**tables, name_column="Depot,Town", population_column="k*1000")
    assert (instance.facilities, instance.customers) == (("A",), ("D",))
    assert instance.demand[0, 0] == pytest.approx(2500 * 7.2)
    with pytest.raises(InputError, match="positive factor"):
        generate_ev(**tables, population_column="k*many")
