"""Tables as statistics offices publish them."""

import re

import numpy as np
import openpyxl
import pandas as pd
import pytest

import msplan
from msplan.cli.main import main
from msplan.forecast.dates import parse_span
from msplan.forecast.history import parse_history
from msplan.forecast.marks import is_gap, unflagged
from msplan.forecast.shapes import Selection
from msplan.io.tables.text import read_table

YEARS, FIGURES = range(2006, 2012), (100, 111, 120, 135, 146, 160)

pytestmark = pytest.mark.usefixtures("scratch")


def history(text, name="history.csv", measure="sum", missing="gap", **options):
    if text is not None:
        with open(name, "w", encoding="utf-8") as file:
            file.write(text if isinstance(text, str) else "\n".join(text))
    options |= {key: [options[key]] for key in ("date", "customer") if isinstance(options.get(key), str)}
    selection = Selection(**options)
    return parse_history(read_table(name, selection.headings, remarks=True), selection, measure, missing)


def last(found):
    return dict(zip(found.series, found.demand[-1].tolist(), strict=True))


def noted(found, words):
    return any(words in note for note in found.notes)


@pytest.mark.parametrize(
    ("name", "options", "total", "note"),
    [
        ("nested-totals", "--customer Area --drop-totals", 1010, "Left out as totals"),
        ("year-and-quarter", "--date Year --date Quarter --customer Area --measure sum", 2034, "2024 is incomplete"),
        ("year-and-quarter", "--date Year --customer Area --measure sum --until 2023", 1650, 'differ in "Quarter"'),
        ("markers", "--customer Area", 273, '"33 p"'),
        ("fiscal-years", "--date Year", 160, "fiscal year"),
        ("early-fiscal-years", "--date Year", 160, "fiscal year"),
        ("flagged-heading", "--customer Area", 190, '"2023 [p]"'),
        ("two-row-heading", "--customer Area", 164, "remarks"),
        ("source-line", "--date Year", 109, "remarks"),
        ("month-13", "--date Month --measure sum", 1475, '"202313"'),
    ],
)
def test_the_cases_have_their_answers(name, options, total, note, request, capsys):
    file = request.config.rootpath / "tests/cases/statistics" / f"{name}.csv"
    assert main(["fit", str(file), "--out", "out", "--stages", "3", "--branches", "2", *options.split()]) == 0
    assert pd.read_csv("out/demand.csv", index_col=0).loc["now"].sum() == pytest.approx(total)
    assert note in capsys.readouterr().out


@pytest.mark.parametrize(
    "form",
    ["{0}/{3:02}", "{0}-{3:02}", "{0}\u2013{1}", "FY{0}", "FY {0}/{3:02}", "FY{2:02}", "{2:02}/{3:02}", "{0} [YR{0}]",
     "Apr {0} to Mar {1}", "April {0} - March {1}", "Year ending June {0}", "Y{0}", "{0}13", "{0}*", "mid-{0}"],
)  # fmt: skip
def test_years_in_any_spelling(form):
    labels = [form.format(year, year + 1, year % 100, year % 100 + 1) for year in YEARS]
    down = history(["Year,Ashby", *map("{},{}".format, labels, FIGURES)], date="Year")
    across = history([",".join(["Area", *labels]), ",".join(map(str, ["Ashby", *FIGURES]))], customer="Area")
    for found in (down, across):
        assert (found.calendar.label(0)[:4], found.calendar.step) == ("2006", 12)
        assert found.demand.ravel().tolist() == list(FIGURES)


def test_a_month_that_looks_like_a_fiscal_year_stays_a_month():
    found = history(["Month,Ashby", "2006-06,1", "2006-07,2", "2006-08,3"], date="Month")
    assert (found.calendar.label(0), found.calendar.step, found.notes) == ("2006-06", 1, ())
    assert [parse_span(text, "dmy") for text in ("2016/19", "FY2016 Jan", "Mar 2012 to Jan 2011")] == [None] * 3


@pytest.mark.parametrize(
    ("heading", "parts"),
    [("Quarter", "1 2 3 4"), ("Period", "1 2 3 4"), ("Period", "Q1 Q2 Q3 Q4"), ("Month", "1 4 7 10"),
     ("Month", "Jan Apr Jul Oct"), ("Period", "M01 M04 M07 M10 M13"), ("Qtr", "1 2 3 4 Total")],
)  # fmt: skip
@pytest.mark.parametrize("way", [1, -1])
def test_dates_over_two_columns(heading, parts, way):
    rows = [f"{year},{part},{10 * k + year % 100}" for year in YEARS for k, part in enumerate(parts.split())]
    found = history([f"Year,{heading},Sales", *rows], date=["Year", heading][::way])
    assert (found.calendar.step, found.demand[-4:, 0].tolist()) == (3, [11, 21, 31, 41])


def test_dates_over_three_columns_or_with_their_hours():
    days = pd.date_range("2023-12-25", periods=20)
    found = history(["Day,Month,Year,MW", *(f"{d:%d,%m,%Y},{d.day}" for d in days)], date=["Day", "Month", "Year"])
    assert (found.calendar.label(19), last(found)) == ("2024-01-13", {"MW": 13})
    rows = [f"{day:%F},{hour},5" for day in days for hour in (1, 2)]
    assert last(history(["Date,Hour,MW", *rows], date=["Date", "Hour"])) == {"MW": 10}


def test_years_among_shorter_periods():
    months = [f"{year} {month},1" for year in YEARS[2:] for month in ("JAN", "FEB", "MAR", "APR", "MAY", "JUN")]
    mixed = history(["When,Sold", *(f"{year},6" for year in YEARS), "2011 Q1,3", *months], date="When")
    assert (np.nanmax(mixed.demand), mixed.calendar.label(0)) == (1, "2008-01")
    assert noted(mixed, "Totals over longer periods are left out")
    latest = history(["When,Sold", *(f"{year},6" for year in YEARS), "2012 Q1,1", "2012 Q2,2"], date="When")
    assert (last(latest), noted(latest, '"2012 Q1" and "2012 Q2"')) == ({"Sold": 6}, True)
    (doubt,) = history(["Area,2020,2021,2022,Jan-Sep 2023", "Ashby,8,9,9,7"], customer="Area").doubts
    assert "75% of the rows or months" in doubt.text


def test_marks_and_flags():
    marks = [
        ":",
        ":c",
        "..",
        "...",
        "-",
        "\u2013",
        "[x]",
        "[low]",
        "(D)",
        "(NA)",
        "NA",
        "n/a",
        "n.a.",
        "W",
        "*",
        "#N/A",
    ]
    assert all(map(is_gap, [*marks, ": z", "Not Available", "No\u00a0Data Reported"]))
    assert not any(map(is_gap, ["ten", "O", "12", "(12)", "#REF!", "-5"]))
    flagged = ["33 p", "33p", "33 ep", "33 b", "33*", "33 [r]", "33 (e)", "33 [note 2]", "R 33", "33\u00b9", "33 [p] *"]
    assert set(map(unflagged, flagged)) == {"33"}
    for text in ("33k", "33 m", "33 bn", "33 (thousands)", "33 kg", "33B", "3 to 4"):
        with pytest.raises(msplan.InputError, match=re.escape(f'row 3: Ashby is "{text}"')):
            history(["Year,Ashby", "2020,1", f"2021,{text}", "2022,3"], date="Year")


def test_cells_that_are_left_out_are_not_judged():
    rows = ["Kind,Area,1999,2020,2021", "net,Ashby,-1,-2,\u20ac3", "all,Ashby,lots,$5,$6", "all,Brook,7,some,-8"]
    options = {"customer": "Area", "where": [("Kind", "all")], "since": "2000", "exclude": ["Brook"]}
    assert last(history(rows, **options)) == {"Ashby": 6}
    with pytest.raises(msplan.InputError, match='row 3, column "1999": demand is "lots"'):
        history(rows, **options | {"since": None})
    book = openpyxl.Workbook()
    for row in (["Area", 1999, 2020, 2021, 2022], ["Ashby", "#REF!", 5, "#N/A", 6], ["Brook", 1, "=1/0", 3, 4]):
        book.active.append(row)
    book.save("book.xlsx")
    assert last(history(None, "book.xlsx", customer="Area", since="2000", exclude=["Brook"])) == {"Ashby": 6}
    with pytest.raises(msplan.InputError, match="cell C3 holds a formula"):
        history(None, "book.xlsx", customer="Area", since="2000")


def test_cells_that_are_left_out_still_tell_the_decimal_mark():
    rows = ["Year;Kind;Sold", "2020;a;1.200", "2021;a;1.300", "2020;b;2,5", "2021;b;-1"]
    assert last(history(rows, date="Year", where=[("Kind", "a")])) == {"Sold": 1300}


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("Area,2022,,2023,\n,H1,H2,H1,H2\nAshby,1,2,3,4", {"customer": "Area"}, {"Ashby": 4}),
        (",2022,,2023,\nArea,H1,H2,H1,H2\nAshby,1,2,3,4", {"customer": "Area"}, {"Ashby": 4}),
        ("TIME,2022,,2023,\nGEO,,,,\nAshby,1,,3,p", {"customer": "GEO"}, {"Ashby": 3}),
        ("Year,North,,South\n,Cars,Vans,Cars\n2022,1,2,3\n2023,4,5,6", {"date": "Year"},
         {"North Cars": 4, "North Vans": 5, "South Cars": 6}),
        ("Year,Coal,Gas\n,(Btu),(Btu)\n2022,1,2\n2023,4,5", {"date": "Year", "demand": "Gas"}, {"Gas": 5}),
        ("unit,geo\\TIME_PERIOD\t2022 \t2023 \nNR,AT\t1 \t2 p\nPC,AT\t: \t9 \nNR,BE\t: c\t4 ",
         {"customer": "geo", "where": [("unit", "NR")]}, {"AT": 2, "BE": 4}),
        ("Year,Ashby\n2022,1\n2023,2\nSource: Office of Figures, 2024\n1. With cars, vans, and buses\n2,Rounded",
         {"date": "Year"}, {"Ashby": 2}),
        ("Year,Ashby\n2022,1\n2023,2\nTotal,3", {"date": "Year"}, {"Ashby": 2}),
        ("Area,2022,2023,Total 2023,2023 (% change),2022-2023\nAshby,1,2,2,100,1", {"customer": "Area"}, {"Ashby": 2}),
        ("Title,Output\nCDID,ABMI\nRelease date,12-02-2024\n2022,1\n2023,2", {"date": "Title"}, {"Output": 2}),
        ("Year,Quarter,Sold\n2022,3,1\n,4,2\n2023,1,3\n,2,4", {"date": ["Year", "Quarter"]}, {"Sold": 4}),
        ("Year,Ashby,Model\n2022,1,320e\n2023,2,320e", {"date": "Year"}, {"Ashby": 2}),
        ("Report,,Printed,\nYear,Unit,Qty,Unit\n2022,t,1,t\n2023,t,2,t", {"date": "Year", "demand": "Qty"}, {"Qty": 2}),
        ("Area,2022,2023\nCities,,\nAshby,1,2\n\nNote: see tables 3, 4, 5, 6", {"customer": "Area"}, {"Ashby": 2}),
    ],
)  # fmt: skip
def test_headings_over_two_rows_and_remarks_below(text, options, expected):
    assert last(history(text, **options)) == expected


def test_a_heading_that_is_merged_down():
    book = openpyxl.Workbook()
    for row in (["Table 1"], ["Area", "Base", "Estimate"], [None, None, 2022, 2023], ["Ashby", 99, 100, 103]):
        book.active.append(row)
    for cells in ("A2:A3", "B2:B3", "C2:D2"):
        book.active.merge_cells(cells)
    book.save("book.xlsx")
    assert history(None, "book.xlsx", customer="Area").demand.tolist() == [[100], [103]]


@pytest.mark.parametrize("row", ["2O24,5", "2024,lots", ",5"])
def test_a_slip_in_the_last_row_is_no_remark(row):
    with pytest.raises(msplan.InputError, match="row 4"):
        history(["Year,Ashby", "2022,1", "2023,2", row], date="Year")


def test_customers_over_two_columns(capsys):
    cities = {"Bay": 7, "Fen": 31}
    rows = [f"{year},{city},{kind},{cities[city] + year % 100}" for year in YEARS for city in cities for kind in "ab"]
    history(["Year,City,Kind,Sold", *rows], date="Year", customer="City")
    words = "fit history.csv --out out --stages 2 --branches 2 --date Year --customer City --customer Kind --exclude b"
    assert main(words.split()) == 0
    assert pd.read_csv("out/demand.csv", index_col=0).loc["now"].to_dict() == {"Bay / a": 18, "Fen / a": 42}
    assert not capsys.readouterr().err


@pytest.mark.parametrize("parts", ["1,2,3,4", "I,II,III,IV"])
def test_quarters_below_their_years(parts):
    found = history(f"Area,2022,,,,2023,,,\n,{parts},{parts}\nAshby,1,2,3,4,5,6,7,8", customer="Area")
    assert (found.calendar.step, found.demand.ravel().tolist()) == (3, [1, 2, 3, 4, 5, 6, 7, 8])


def test_headings_with_times_of_day_are_readings():
    rows = ["Meter,2024-01-01 01:00,2024-01-01 02:00,2024-01-02 01:00,2024-01-02 02:00", "a,1,2,3,4"]
    assert last(history(rows, measure="peak", customer="Meter")) == {"a": 4}


def test_marks_may_mean_no_demand():
    assert last(history(["Year,Ashby", "2021,1", "2022,2", "2023,-"], missing="zero", date="Year")) == {"Ashby": 0}


def test_a_stock_may_be_counted_more_often_of_late():
    rows = ["When,Cars", *(f"{year},6" for year in YEARS), "2012 Q1,7", "2012 Q2,8"]
    assert last(history(rows, measure="last", date="When")) == {"Cars": 8}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("Area,2022 (t),2022 (EUR),2023 (t)\nAshby,1,2,3", {"customer": "Area"}, "stand for the same date"),
        ("Area,2022,,2023,\n,t,EUR,t,EUR\nAshby,1,2,3,4", {"customer": "Area"}, "the headings are not dates"),
        ("FY,Month,N\n2022,Nov,1\n2022,Dec,2\n2022,Jan,3", {"date": ["FY", "Month"]}, "not calendar years"),
        ("When,N\nYear ending Mar 2022,1\nYear ending Jun 2022,2", {"date": "When"}, "count the demand twice"),
        ("When,Who,N\n2022,Big,9\n2022-01,Small,1\n2022-02,Small,1", {"date": ["When"], "customer": "Who"}, 'of "Big"'),
        ("A,B,2022,2023\nx,y,1,2\ny,z,1,2", {"customer": ["A", "B"], "exclude": ["y"]}, "is a name in A and B"),
    ],
)
def test_what_could_be_misread_is_refused(text, options, message):
    with pytest.raises(msplan.InputError, match=message):
        history(text, **options)
