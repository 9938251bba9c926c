import numpy as np
import pytest

import msplan
from msplan.io.tables.numerals import bare_numbers, readings


def test_the_quick_reading_agrees_with_float_to_the_last_bit():
    random = np.random.default_rng(0)

    def digits():
        return "".join(map(str, random.integers(0, 10, random.integers(1, 30))))

    cells = [str(int(digits())) + f".{digits()}" * (k % 2) for k in range(3000)]
    assert bare_numbers(";".join(cells), ";").tolist() == list(map(float, cells))


@pytest.mark.parametrize("text", ["1,5;2", "1;;2", "1;", "007", "1.;2", "true", "1.2.3", "9" * 400, "\ud800"])
def test_the_quick_reading_leaves_anything_else_alone(text):
    assert len(bare_numbers(text, ";")) == 0


@pytest.mark.parametrize(
    "cell",
    [
        "(2500.5)",
        "(2,500.50)",
        "($2,500.50)",
        " $  (2,500.50) ",
        "(2.500,50 €)",
        "(2 500,5) €",
        "2.500,50-",
        "\u20132500.5",
    ],
)
def test_an_accountant_writes_a_negative_number_in_several_ways(cell):
    assert np.nanmax(readings(cell)) == np.nanmin(readings(cell)) == -2500.5


@pytest.mark.parametrize("cell", [" $ -   ", "- €"])
def test_a_dash_beside_a_currency_is_no_money(cell):
    assert readings(cell) == (0, 0)


@pytest.mark.parametrize("cell", ["12 (3)", "(D)", "(-5)", "-(5)", "()", "($)", "(5", "-", "2030-", "2030\u201331"])
def test_other_brackets_and_dashes_make_no_number(cell):
    assert np.isnan(readings(cell)).all()


@pytest.mark.parametrize(("separator", "year"), [(",", '"2,035"'), (";", "2.035"), (";", "2 035")])
def test_a_stage_and_a_year_may_have_a_thousands_separator(separator, year, tmp_path):
    tables = {
        "facilities": ["facility|maintenance_cost|unit_capacity|max_units|removal_cost", "a|1|10|9|(2500.5)"],
        "costs": ["facility|customer|cost", "a|town|0"],
        "tree": ["node|parent|probability", "now||1", "later|now|1"],
        "demand": ["node|town", "now|5", "later|5"],
        "existing": ["facility|units|last_year", f"a|1|{year}"],
        "limits": ["limit|of|stage|max", f"cap|units|{year}|3", "cap|units|1|4"],
    }
    for name, rows in tables.items():
        (tmp_path / f"{name}.csv").write_text("\n".join(rows).replace("|", separator))
    (tmp_path / "settings.toml").write_text("risk_weight = 0\nconfidence = 0.9\nstage_years = [2034, 2035]")
    instance = msplan.read_instance(tmp_path)
    assert {limit.stage: limit.max for limit in instance.limits} == {1: 4, 2: 3}
    assert instance.existing[0].last_year == 2035
    assert (instance.values("removal_cost") == -2500.5).all()
