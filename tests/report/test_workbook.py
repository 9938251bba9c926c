import openpyxl
import pytest
from openpyxl.utils.escape import unescape

from msplan.report import sheets
from msplan.report.workbook import write_workbook


@pytest.fixture
def book(tmp_path):
    def book(result):
        write_workbook(tmp_path / "plan.xlsx", result, None)
        return openpyxl.load_workbook(tmp_path / "plan.xlsx")

    return book


def test_the_sheets_hold_the_plan(book, planned):
    read = book(result := planned())
    assert read.sheetnames == ["Summary", "Build now", "Capacity", "Flows", "Next stage"]
    assert {sheet.freeze_panes for sheet in read} == {"A2"}
    summary = dict(read["Summary"].values)
    assert (summary["Risk-adjusted cost"], summary["Expected cost paid"]) == (4512.5, 3770)
    assert summary["Shortage penalties, not paid"] == 125
    assert sum(value for label, value in summary.items() if label.startswith("Expected cost:")) == 3895
    assert (summary["Expected cost"], summary["Expected cost: unmet demand"]) == (3895, 125)
    assert (summary["Lower bound"], summary["Proven gap"]) == pytest.approx((4467.375, 0.01))
    assert list(read["Build now"].values)[1:] == [("South", 0, 2, 2, 20, 2000, 200, 2, 1)]
    assert list(read["Capacity"].values) == [tuple(result.capacity), *result.capacity.itertuples(index=False)]
    assert list(read["Flows"].values)[-1] == ("high", 2, "South", "Port", 40, "", "")
    assert [cell.number_format for cell in read["Flows"][2]] == ["@", "#,##0", "@", "@", "#,##0.00", "@", "@"]


def test_names_stay_text(book, awkward):
    cells = [cell for sheet in book(awkward) for row in sheet for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n"}
    names = {"=1+1", "</svg>", "<b>x</b>", "#N/A", r"bell\x07\x00\u202e", "_x0041_ {{ 7 * 7 }}"}
    assert names <= {unescape(cell.value) for cell in cells if cell.data_type == "s"}


def test_a_name_that_looks_like_the_workbooks_own_markup_stays_text(book, planned):
    assert book(planned(name="<r>a & b</r>"))["Summary"]["B2"].value == "<r>a & b</r>"


@pytest.mark.parametrize(("limit", "lengths"), [(7, [6]), (6, [5, 1]), (3, [2, 2, 2])])
def test_rows_beyond_the_limit_go_on_to_further_sheets(book, planned, monkeypatch, limit, lengths):
    whole = list(book(planned())["Flows"].values)
    monkeypatch.setattr(sheets, "MOST_ROWS", limit)
    read = book(planned())
    names = dict(read["Summary"].values).get("Sheets of flows", "Flows").split(", ")
    parts = [list(read[name].values) for name in names]
    assert [len(part) - 1 for part in parts] == lengths
    assert {part[0] for part in parts} == {whole[0]}
    assert [row for part in parts for row in part[1:]] == whole[1:]
