"""Tables as people and spreadsheets save them."""

import codecs
import csv
import io
import subprocess
import sys
from contextlib import suppress

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from msplan import InputError, read_instance
from msplan.io.instance.fingerprint import fingerprint
from msplan.io.tables.text import read_table

TABLES = ("facilities", "customers", "costs", "tree", "demand")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)


def as_text(rows, separator=",", **options):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, **options).writerows(rows)
    return text.getvalue()


def respelt(rows, marks):
    """Numbers with two decimals and thousands separators; `marks` replace the comma and the point."""

    def spell(cell):
        with suppress(ValueError):
            return f"{float(cell):,.2f}".translate(str.maketrans(",.", marks))
        return cell

    return [list(map(spell, row)) for row in rows]


def capitals(rows):
    return [[f" {h.upper().replace('_', ' ')} " for h in rows[0]], *rows[1:]]


WAYS = {
    "bom": lambda rows: as_text(rows).encode("utf-8-sig"),
    "utf-16": lambda rows: as_text(rows, "\t").encode("utf-16"),
    "utf-16-le": lambda rows: as_text(rows).encode("utf-16-le"),
    "utf-16-be": lambda rows: as_text(rows).encode("utf-16-be"),
    "utf-32": lambda rows: as_text(rows).encode("utf-32"),
    "cp1252": lambda rows: as_text(rows).encode("cp1252"),
    "old mac lines": lambda rows: as_text(rows, lineterminator="\r").encode(),
    "semicolons": lambda rows: as_text(rows, ";").encode(),
    "sep line": lambda rows: ("sep=^\r\n" + as_text(rows, "^")).encode(),
    "german": lambda rows: as_text(respelt(rows, ".,"), ";").encode(),
    "german with commas": lambda rows: as_text(respelt(rows, ".,")).encode(),
    "french": lambda rows: as_text(respelt(rows, "\u202f,"), ";").encode(),
    "swiss": lambda rows: as_text(respelt(rows, "'."), ";").encode(),
    "american": lambda rows: as_text(respelt(rows, ",.")).encode(),
    "title": lambda rows: ('"Depots" plan; May, 2030\nBy:,Planning\n\n' + as_text(rows)).encode(),
    "title of two lines": lambda rows: as_text([["Plan\nfor 2030", "", ""], *rows], ";").encode(),
    "blank rows and columns": lambda rows: as_text([r for row in rows for r in ([], ["", *row, ""])]).encode(),
    "capitals": lambda rows: as_text(capitals(rows)).encode(),
}


@pytest.fixture
def renamed(depots):
    for path in depots.glob("*.csv"):
        text = path.read_text()
        for old, new in {"Kent": "Köln", "Lacey": "#2", "Seattle": "NA", "Tacoma": "Düsseldorf"}.items():
            text = text.replace(old, new)
        path.write_text(text, encoding="utf-8")
    return depots


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "t.csv"

    def read(content, *expected, **keywords):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, expected, **keywords)

    return read


@pytest.mark.parametrize("way", WAYS)
def test_each_table_reads_the_same_however_it_is_saved(renamed, way):
    clean = read_instance(renamed)
    for name in TABLES:
        path = renamed / f"{name}.csv"
        path.write_bytes(WAYS[way](list(csv.reader(path.read_text(encoding="utf-8").splitlines()))))
        saved = read_instance(renamed)
        assert fingerprint(saved) == fingerprint(clean), name
    assert saved.facilities == ("Köln", "Everett", "#2")
    assert (saved.customer_coordinates == clean.customer_coordinates).all()
    assert all("is not UTF-8" in note for note in saved.notes)
    assert bool(saved.notes) == (way == "cp1252")


@pytest.mark.parametrize("way", WAYS)
def test_the_header_is_found_without_a_hint(read, way):
    table = read(WAYS[way]([["date", "town", "sold"], ["2030-01-31", "Köln", "1234.5"], ["2030-02-28", "NA", "7"]]))
    assert (list(table.cells("town")), table.numbers("sold").tolist()) == (["Köln", "NA"], [1234.5, 7])


@pytest.mark.parametrize("name", TABLES)
def test_a_column_of_remarks_changes_nothing(depots, name):
    clean, path = fingerprint(read_instance(depots)), depots / f"{name}.csv"
    header, *rows = path.read_text().splitlines()
    path.write_text("\n".join([f"{header},Remarks", *(f'{row},"1,5"' for row in rows)]))
    instance = read_instance(depots)
    assert (fingerprint(instance), instance.notes) == (clean, ())


def test_rows_keep_their_numbers_under_a_title(read):
    with pytest.raises(InputError, match='row 5: b is "x"'):
        read('sep=;\n"Two\nlines"\n\na;b\n1;2\n1;x\n').numbers("b")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_settings_in_any_encoding(depots, encoding):
    path = depots / "settings.toml"
    path.write_bytes(path.read_text().replace("Puget", "Köln").replace("\n", "\r\n").encode(encoding))
    assert read_instance(depots).name == "Köln Sound depots"


@pytest.mark.parametrize(
    ("text", "keywords", "value"),
    [
        ("a,b\n1.234,1\n", {}, 1.234),
        ("a,b\n1.234,1\n", {"decimal": ","}, 1.234),
        ('a,b\n"1,234",1.5\n', {}, 1234),
        ("a;b\n1.234;1,5\n", {}, 1234),
        ("a;b\n1.234;1.5\n", {}, 1.234),
        ("a;b\n1.234;1\n1.000.000;1\n", {}, 1234),
        ("a;b\n1.234;1\n", {"decimal": ","}, 1234),
        ("a;b\n1.234;1\n", {"decimal": "."}, 1.234),
        ("a;node\n1.234;1.1\n2,5;1.2\n", {}, 1234),
        ("a;b\n0,125;1\n", {}, 0.125),
        ("a;b\n12,5 %;1\n", {}, 0.125),
        ("a;b\n1 234 €;1\n", {}, 1234),
        ("a;b\n$1,23,456.5;1\n", {}, 123456.5),
        ("a;b\n1,5E+03;1\n", {}, 1500),
    ],
)
def test_the_decimal_mark_follows_the_evidence(read, text, keywords, value):
    assert read(text, **keywords).numbers("a")[0] == value


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a;b\n1.234;1\n", 'row 2: a is "1.234", which may mean 1234 or 1.234.*decimal = '),
        ("a\tb\n1\t1\n1,234\t1\n", "row 3: .* may mean"),
        ('a,b\n"1,234",1\n', "may mean"),
        ('a,b\n1.234,"1,5"\n', "may mean"),
        ("a;node\n1.234;1.1\n", "may mean"),
        ("a;month\n1.234;01.2030\n", "may mean"),
        ("a;b;c\n1.234;1.5;1,5\n", "may mean"),
        ("a;b\n1.5;1\n2,5;1\n", 'row 3: a is "2,5", but row 2 has "1.5"'),
        ("a;b\n12 34;1\n", "not a finite number"),
        ("a;b\n1.2.3;1\n", "not a finite number"),
        ("a;b\n$1;1\n2 €;1\n", "mixes the currencies"),
        ("a,b\n1,5,2\n3,5,4\n", "row 2: there are 3 cells under 2 headings"),
    ],
)
def test_a_doubtful_number_is_refused(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text).numbers("a")


def test_a_sheet_is_not_chosen_for_having_one_more_column(tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        pd.DataFrame({"facility": ["a"], "ordered": [1]}).to_excel(book, sheet_name="Final", index=False)
        pd.DataFrame({"facility": ["a"], "ordered": [9], "stage": [1]}).to_excel(book, sheet_name="Draft", index=False)
    with pytest.raises(InputError, match='any of the sheets "Draft", "Final"'):
        read_table(tmp_path / "t.xlsx", ("facility", "ordered", "stage"))


def test_a_stated_mark_does_not_overrule_the_file(read):
    with pytest.raises(InputError, match='agree with decimal = ","'):
        read("a;b\n1.234;1.5\n", decimal=",").numbers("a")


def test_a_range_can_settle_the_mark(read):
    assert read("lat;b\n47,381;1\n").numbers("lat", high=90)[0] == 47.381


@pytest.mark.parametrize("rows_before", [0, 25_000])
@pytest.mark.parametrize(
    ("towns", "page"),
    [
        ("Köln,Düsseldorf,Gießen", "cp1252"), ("Montréal,Québec", "cp1252"), ("Genève,Zürich,Neuchâtel", "cp1252"),
        ("São Paulo,Brasília", "cp1252"), ("Łódź,Kraków", "cp1250"), ("Plzeň,Přerov", "cp1250"), ("Москва", "cp1251"),
        ("Αθήνα", "cp1253"), ("İzmir,Muğla", "cp1254"), ("Köln,München", "cp850"), ("Köln,München", "mac_roman"),
        ("東京,さいたま", "cp932"), ("北京,上海,广州", "cp936"), ("서울,부산", "cp949"),
    ],
)  # fmt: skip
def test_a_code_page_is_recognised_however_late_its_letters_come(read, towns, page, rows_before):
    names = ["Everett"] * rows_before + towns.split(",")
    table = read(as_text([["town", "size"], *([name, 1] for name in names)]).encode(page))
    assert list(table.cells("town")) == names
    assert table.notes[0].startswith("t.csv is not UTF-8. It was read as")


@pytest.mark.parametrize("rows_before", [0, 25_000])
@pytest.mark.parametrize("name", ["Genève", "Nîmes", "Tromsø", "Málaga", "North \u2013 East", "Cost (€)"])
def test_a_lone_western_name_is_read_however_late_it_comes(read, name, rows_before):
    text = "facility,customer,cost\n" + "Everett,Kent,1\n" * rows_before + f"{name},Alder,1\n"
    assert read(text.encode("cp1252")).cell("facility", rows_before) == name


@pytest.mark.parametrize(
    ("saved_as", "stated", "name"),
    [("cp1252", "cp1251", "Kцln"), ("utf-8", "cp1251", "Köln"), ("utf-16", "cp1251", "Köln")],
)
def test_a_stated_code_page_holds_for_all_but_unicode(read, saved_as, stated, name):
    table = read("town,size\nKöln,1\n".encode(saved_as), encoding=stated)
    assert (table.cell("town", 0), table.notes) == (name, [])


@pytest.mark.parametrize("rows_before", [0, 25_000])
@pytest.mark.parametrize(
    "name", ["+ZeVnLIqe-", "~{<:Ky2;S{#NpJ)l6HK!#~}", "<meta charset=koi8-r>é", "Genève", "é\x07\x01é"]
)
def test_valid_utf_8_is_never_taken_for_anything_else(read, name, rows_before):
    table = read("town,size\n" + "Everett,1\n" * rows_before + f"{name},1\n")
    assert (table.cell("town", rows_before), table.notes) == (name, [])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_a_file_of_two_encodings_is_refused_at_its_row(read, encoding):
    with pytest.raises(InputError, match=r"row 3: the text is (only partly UTF-8|not valid utf-8)"):
        read("town,size\nKöln,1\n".encode(encoding) + b"K\xf6ln,2\n")


def test_settings_say_what_files_leave_open(depots, edit):
    for path in depots.glob("*.csv"):
        path.write_bytes(path.read_text().replace("Kent", "Genève").encode("cp1252"))
    demand = depots / "demand.csv"
    demand.write_text(demand.read_text().replace(",", ";").replace("180", "1.800"))
    edit(depots / "settings.toml", "name", 'encoding = "cp1252"\nname')
    with pytest.raises(InputError, match=r'demand.csv, row 2: the demand of "Seattle" is "1.800"'):
        read_instance(depots)
    edit(depots / "settings.toml", "name", 'decimal = ","\nname')
    instance = read_instance(depots)
    assert (instance.facilities[0], instance.demand[0, 0], instance.notes) == ("Genève", 1800, ())


@pytest.mark.parametrize("line", ['decimal = ";"', "decimal = [1]", 'encoding = "klingon"', 'encoding = "hex"'])
def test_a_bad_setting_for_reading_is_named(depots, edit, line):
    edit(depots / "settings.toml", "name", f"{line}\nname")
    with pytest.raises(InputError, match=f"settings.toml, row 2: {line.split()[0]} is"):
        read_instance(depots)


def test_plain_files_load_no_library_for_other_forms(depots):
    libraries = {"openpyxl", "pyarrow", "xlrd"}
    code = f"import sys, msplan; msplan.read_instance(sys.argv[1]); print({libraries} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code, depots], text=True).strip() == "set()"


names = st.sampled_from(["007", "NA", "#1", "=1+1", "1,5", "sep=;"]) | st.text(
    st.characters(exclude_categories=("Cs", "Cc")) | st.sampled_from(',;\t|"\n'), min_size=1, max_size=8
).map(str.strip).filter(bool)


@seeded
@given(
    rows=st.lists(st.tuples(names, st.integers(-(10**12), 10**12)), min_size=1, max_size=6),
    separator=st.sampled_from(",;\t|"),
    marks=st.sampled_from([",.", ".,", " ,", "\u00a0,", "'.", "\u2019."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"]),
    title=st.sampled_from([[], [["Costs, 2030; draft"], []]]),
)
def test_names_and_numbers_survive(read, rows, separator, marks, encoding, title):
    cells = [[name, f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))] for name, cents in rows]
    table = read(as_text([*title, ["Name", "Unit Cost"], *cells], separator).encode(encoding), "name", "unit_cost")
    assert list(table.cells("name")) == [name for name, _ in rows]
    assert table.numbers("unit_cost", low=-1e15).tolist() == [cents / 100 for _, cents in rows]


@seeded
@given(
    st.lists(st.integers(0, 3_000_000), min_size=1, max_size=3), st.sampled_from([0, 3]), st.sampled_from([",.", ".,"])
)
def test_a_number_is_never_misread(read, counts, decimals, marks):
    values = [count / 10**decimals for count in counts]
    cells = [[f"{value:,.{decimals}f}".translate(str.maketrans(",.", marks)), "x"] for value in values]
    text = as_text([["a", "b"], *cells], ";")
    assert read(text, decimal=marks[1]).numbers("a").tolist() == values
    try:
        outcome = read(text).numbers("a").tolist()
    except InputError as error:
        outcome = str(error)
    assert outcome == values or "may mean" in outcome


@seeded
@given(
    st.sampled_from([b"", b"a,b\n", b"a;b\n", b"sep=", b"PK\x03\x04", b"\xd0\xcf\x11\xe0", codecs.BOM_UTF16_LE]),
    st.binary(max_size=40) | st.text('01.,;"\n\t %e-\0a', max_size=30).map(str.encode),
)
def test_any_bytes_give_a_table_or_a_message_that_names_the_file(read, start, rest):
    try:
        table = read(start + rest, "a")
        outcome = len(table.numbers("a", 0.0)) == len(table)
    except InputError as error:
        outcome = str(error).startswith("t.csv")
    assert outcome
