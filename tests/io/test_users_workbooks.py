"""Workbooks that other programs wrote: nothing is misread in them, and nothing of them is lost."""

import zipfile
from dataclasses import replace
from xml.sax.saxutils import escape

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter

import msplan
from msplan.io.instance.fingerprint import fingerprint
from msplan.io.tables.text import read_table

X14 = 'xmlns:x14="http://schemas.microsoft.com/office/spreadsheetml/2009/9/main"'
VALIDATION = f'<extLst><ext uri="x" {X14}><x14:dataValidations count="1"/></ext></extLst></worksheet>'
SPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text", "style")
)


def mine(path, add=lambda book, sheet: None):
    with xlsxwriter.Workbook(path) as book:
        book.set_properties({"company": "Vans & Co", "title": "Plan"})
        sheet = book.add_worksheet("mine")
        sheet.write_row("A1", ["kept", 2], book.add_format({"bold": True}))
        sheet.freeze_panes(1, 0)
        sheet.data_validation("B1", {"validate": "list", "source": [1, 2]})
        add(book, sheet)
    return path


def rewritten(path, old=b"", new=b"", **parts):
    with zipfile.ZipFile(path) as archive:
        content = {name: archive.read(name).replace(old, new) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in (content | parts).items():
            archive.writestr(name, data)
    return path


def test_a_formula_that_a_script_never_calculated_is_refused(tmp_path):
    path = tmp_path / "demand.xlsx"
    pd.DataFrame({"node": ["now"], "town": ["=200*1"]}).to_excel(path, index=False, engine="xlsxwriter")
    with pytest.raises(msplan.InputError, match=r"cell B2 holds a formula that was never calculated.*recalculate"):
        read_table(path).numbers("town")
    assert read_table(rewritten(path, b"</f><v>0<", b"</f><v>200<")).numbers("town").tolist() == [200]
    saved = rewritten(rewritten(path, b"<v>200<", b"<v>0<"), b'fullCalcOnLoad="1"', b"")
    assert read_table(saved).numbers("town").tolist() == [0]


def test_so_is_every_cell_that_such_an_array_formula_fills(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "demand.xlsx") as book:
        (sheet := book.add_worksheet()).write_column("A1", ["Year", 2021, 2022, 2023])
        sheet.write("B1", "Sold")
        sheet.write_array_formula("B2:B4", "{=A2:A4}")
    with pytest.raises(msplan.InputError, match="cell B3 holds a formula that was never calculated"):
        msplan.fit(path, date="Year", since=2022, stages=2, branches=2)


def test_a_plain_workbook_is_added_to_in_place(depots, tmp_path):
    path = rewritten(mine(tmp_path / "plan.xlsx"), b"<v>2<", b"<v>0.30000000000000004<")
    msplan.write_instance(instance := msplan.read_instance(depots), path)
    sheet = openpyxl.load_workbook(path)["mine"]
    assert (sheet["A1"].font.bold, sheet["B1"].value, sheet.data_validations.count) == (True, 0.1 + 0.2, 1)
    assert b"Vans &amp; Co" in zipfile.ZipFile(path).read("docProps/app.xml")
    msplan.write_instance(instance, path)
    assert [each.name for each in tmp_path.glob("*.xlsx")] == ["plan.xlsx"]


@pytest.mark.parametrize(
    ("words", "make"),
    [
        ("formulas", lambda path: mine(path, lambda _, sheet: sheet.write("C1", "=B1"))),
        ("charts or pictures", lambda path: mine(path, lambda _, sheet: sheet.insert_textbox("C3", "hello"))),
        ("sparklines", lambda path: mine(path, lambda _, sheet: sheet.add_sparkline("D1", {"range": "B1:B2"}))),
        ("extended validations", lambda path: rewritten(mine(path), b"</worksheet>", VALIDATION.encode())),
        ("queries or connections", lambda path: rewritten(mine(path), **{"xl/connections.xml": "<a/>"})),
        ("custom data", lambda path: rewritten(mine(path), **{"customXml/item1.xml": "<DataMashup/>"})),
        ("threaded comments", lambda path: rewritten(mine(path), **{"xl/threadedComments/one.xml": "<a/>"})),
        (
            "would change",
            lambda path: mine(path, lambda b, s: s.write("C1", 20240131, b.add_format({"num_format": 14}))),
        ),
        ("a part called", lambda path: rewritten(mine(path), **{"xl/future/thing.bin": "?"})),
    ],
)
def test_a_workbook_that_would_lose_a_part_is_left_alone(words, make, depots, tmp_path):
    before, instance = (path := make(tmp_path / "plan.xlsx")).read_bytes(), msplan.read_instance(depots)
    for copy in ("plan-new-1.xlsx", "plan-new-2.xlsx"):
        with pytest.raises(msplan.InputError, match=f"holds .*{words}.* left as it is.*{copy}"):
            msplan.write_instance(instance, path)
        assert fingerprint(msplan.read_instance(tmp_path / copy)) == fingerprint(instance)
    assert path.read_bytes() == before


def test_every_digit_comes_back_from_a_workbook(tmp_path):
    grid = msplan.generate_grid()
    instance = replace(grid, demand=grid.demand * np.pi, discount_rate=0.1 + 0.2, build_cost=grid.build_cost + 1e-7 / 3)
    msplan.solve(instance, gap=0.1, out=tmp_path / "plan")
    msplan.write_instance(instance, tmp_path / "plan.xlsx")
    assert msplan.read_result(tmp_path / "plan", again := msplan.read_instance(tmp_path / "plan.xlsx"))
    assert np.array_equal(again.demand, instance.demand)


def ods(path, **sheets):
    tables = "".join(f'<table:table table:name="{name}">{rows}</table:table>' for name, rows in sheets.items())
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("content.xml", f"<office:document-content {SPACES}>{tables}</office:document-content>")
    return path


def row(*cells, times=1):
    return f'<table:table-row table:number-rows-repeated="{times}">{"".join(cells)}</table:table-row>'


def cell(text="", more=""):
    return f"<table:table-cell {more}>" + f"<text:p>{text}</text:p>" * bool(text) + "</table:table-cell>"


def number(value, shown="", more=""):
    return cell(shown or str(value), f'office:value-type="float" office:value="{value}" {more}')


def test_the_cells_of_an_ods_sheet(tmp_path):
    blank, covered = cell(more='table:number-columns-repeated="16000"'), "<table:covered-table-cell/>"
    rows = [
        row(cell("Title"), blank),
        row(blank, times=2),
        row(*map(cell, ["name", "a", "b", "day"]), blank),
        row(
            cell(escape("R&D") + '<text:s text:c="2"/><text:span>x</text:span>', 'table:number-rows-spanned="2"'),
            number(1234.5, "1.234,50", 'table:number-columns-repeated="2"'),
            cell("31/01/30", 'office:value-type="date" office:date-value="2030-01-31"'),
        ),
        row(covered, number(1), cell("#DIV/0!", 'table:formula="of:=1/0" office:value-type="string"')),
        row(number(7, "007"), number(2), times=2),
        row(blank, times=1_048_000),
    ]
    ods(tmp_path / "book.ods", Notes=row(cell("Read me")), Data="".join(rows))
    table = read_table(tmp_path / "book.ods", ["name"])
    assert (table.row_numbers.tolist(), list(table.cells("name"))) == ([5, 6, 7, 8], ["R&D  x"] * 2 + ["007"] * 2)
    assert (table.numbers("a").tolist(), table.cell("day", 0)) == ([1234.5, 1, 2, 2], "2030-01-31")
    with pytest.raises(msplan.InputError, match=r'sheet "Data", row 6: cell C6 holds the error #DIV/0!'):
        table.numbers("b")
    assert read_table(tmp_path / "book.ods#Notes").header == ["Read me"]


def test_an_ods_sheet_cannot_repeat_its_way_past_the_limits(tmp_path):
    for rows in (row(cell("a"), times=10**12), row(cell("a", 'table:number-columns-repeated="1000000000"'))):
        with pytest.raises(msplan.InputError, match="beyond the limit"):
            read_table(ods(tmp_path / "book.ods", Data=rows))
