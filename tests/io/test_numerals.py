import numpy as np
import pytest

from msplan.io.tables.numerals import bare_numbers


def test_the_quick_reading_agrees_with_float_to_the_last_bit():
    random = np.random.default_rng(0)

    def digits():
        return "".join(map(str, random.integers(0, 10, random.integers(1, 30))))

    cells = [str(int(digits())) + f".{digits()}" * (k % 2) for k in range(3000)]
    assert bare_numbers(";".join(cells), ";").tolist() == list(map(float, cells))


@pytest.mark.parametrize("text", ["1,5;2", "1;;2", "1;", "007", "1.;2", "true", "1.2.3", "9" * 400, "\ud800"])
def test_the_quick_reading_leaves_anything_else_alone(text):
    assert len(bare_numbers(text, ";")) == 0
