"""Data that can be read in two ways are not solved until the user has chosen, however they came in."""

import numpy as np
import pytest
from samples import example

import msplan
from msplan.problem.doubts import DATA_DOUBTS
from msplan.problem.objections import refuse_doubtful, vouched

YEARS = {"stage_years": [2030, 2035]}
PAIR = {"cost": [[1], [2]], "facilities": ["a", "b"]}


def fan(middle, last, probability=None):
    count = len(middle)
    return {
        "parent": [-1, *[0] * count, *range(1, count + 1)],
        "probability": [1, *(probability or [1 / count] * count), *[1] * count],
        "demand": np.array([[1, *middle, *last]]).T,
    }


def limit(of, name="rule", **columns):
    return {"limit": name, "of": of, **columns}


DOUBTED = [
    ("foresight", fan([5, 5], [1, 9])),
    ("foresight", fan(range(8), range(8))),
    ("discount_rate", {"discount_rate": 5}),
    ("gap", {"gap": 1}),
    ("stage_names", YEARS | {"stage_names": ["2030", "2031"]}),
    ("stage_names", {"stage_names": ["2030", "2035"], "discount_rate": 0.07}),
    ("stage_names", {"stage_names": ["FY2030", "FY2035"], "lifetime": 10}),
    ("short_years", YEARS | {"existing": [{"facility": 0, "units": 1, "last_year": 35}]}),
    ("similar_names", PAIR | {"site": ["North Quay", "north-quay"]}),
    ("similar_names", PAIR | {"site": ["", "A"]}),
    ("reserve", {"limits": [limit("reserve", min=15)]}),
    ("yearly_limit", YEARS | {"limits": [limit("spend", "Annual budget", max=1e6)]}),
    ("looser_limit", {"limits": [limit("units", max=8), limit("units", stage=2, max=9)]}),
    ("counted_sites", PAIR | {"site": ["S", "S"], "limits": [limit("open", where="a", max=1)]}),
    (
        "counted_sites",
        PAIR | {"site": ["S", "S"], "limits": [limit("open", times="w", max=9)], "columns": {"w": [2, 3]}},
    ),
]
CLEAR = [
    fan([5, 5], [9, 9]),
    fan([5, 5], [1, 9], [1, 0]),
    fan([5, 5], [1, 9]) | {"by_node": {"build_cost": [[1], [1], [2], [1], [1]]}},
    fan(range(7), range(7)),
    {"discount_rate": 0.5, "gap": 0.05},
    YEARS | {"stage_names": ["2030", "later"]},
    {"unit_capacity": [[50], [60]]},
    PAIR | {"site": ["1.11", "11.1"]},
    {"price": 5},
    {"stage_names": ["2030", "2035"]},
    {"stage_names": ["2030", "2031"], "discount_rate": 0.07},
    {"limits": [limit("reserve", min=0.15), limit("spend", "Annual budget", max=1e6)]},
    {"limits": [limit("units", max=9), limit("units", stage=2, max=8)]},
]


@pytest.mark.parametrize(("word", "data"), DOUBTED, ids=[word for word, _ in DOUBTED])
def test_a_doubt_names_the_word_that_answers_it(word, data, tmp_path):
    instance = example(**data)
    with pytest.raises(msplan.InputError, match=rf'meant = \["{word}"\]'):
        msplan.solve(instance)
    assert vouched(instance).meant == (word,)
    msplan.write_instance(example(**data, meant=[word]), tmp_path)
    refuse_doubtful(msplan.read_instance(tmp_path))


def test_every_doubt_is_tried():
    assert {word for word, _ in DOUBTED} == set(DATA_DOUBTS)


@pytest.mark.parametrize("data", CLEAR)
def test_data_with_one_reading_raise_no_doubt(data):
    assert vouched(example(**data)).meant == ()


def test_an_unknown_word_is_refused():
    with pytest.raises(msplan.InputError, match=r"meant lists 'fan'.*foresight"):
        msplan.solve(example(meant=["fan"]))
