import numpy as np
import pytest

from msplan.model.decisions import decision_map
from msplan.problem.errors import InputError, TreeError
from msplan.problem.tree import build_tree


def build(parent, probability):
    return build_tree("abcdefgh"[: len(parent)], np.array(parent), np.array(probability, float))


@pytest.fixture
def unbalanced():
    return build([2, 3, 3, -1, 1, 2], [0.5, 0.4, 0.6, 1, 1, 0.5])[0]


def test_nodes_in_any_order_come_out_stage_by_stage(unbalanced):
    assert "".join(unbalanced.nodes) == "dbceaf"
    assert unbalanced.probability == pytest.approx([1, 0.4, 0.6, 0.4, 0.3, 0.3])
    assert (unbalanced.stages, unbalanced.parents) == (3, 3)
    assert unbalanced.paths(np.array([3, 5])).tolist() == [[0, 1, 3], [0, 2, 5]]


def test_one_node_is_a_tree():
    tree, _, notes = build([-1], [1])
    assert (tree.stages, tree.parents, notes) == (1, 0, [])


@pytest.mark.parametrize("shares", [[0.333] * 3, [0.33] * 3, [0.167] * 6, [0.1429] * 7])
def test_rounded_probabilities_are_rescaled_with_a_note(shares):
    tree, _, notes = build([-1] + [0] * len(shares), [1, *shares])
    assert tree.conditional[1:].sum() == pytest.approx(1, abs=1e-15)
    assert "rescaled" in notes[0]


@pytest.mark.parametrize(
    ("parent", "probability", "cause", "position"),
    [
        ([-1, 0, 0, 0], [1, 0.3, 0.3, 0.3], "sum to 0.9", 1),
        ([-1, 0], [1, 0.99], "sum to 0.99", 1),
        ([-1, 0], [0.5, 1], "the root", 0),
        ([-1, 0], [1, np.nan], "not between", 1),
        ([-1, 2, 1], [1, 1, 1], "cycle", 1),
        ([0], [1], "Leave the root's parent empty", 0),
        ([-1, -1], [1, 1], "both lack a parent", 1),
        ([-1, 0, 0, 1], [1, 0.5, 0.5, 1], "ends at stage 2", 2),
    ],
)
def test_a_fault_points_at_its_node(parent, probability, cause, position):
    with pytest.raises(TreeError, match=cause) as caught:
        build(parent, probability)
    assert caught.value.position == position


def test_the_models_differ_in_who_shares_a_decision(unbalanced):
    values = np.arange(6.0)
    own, shared = decision_map(unbalanced, "multistage"), decision_map(unbalanced, "two-stage")
    assert own.total(values).tolist() == values.tolist()
    assert own.from_children(values, 1).tolist() == [3, 9]
    assert shared.total(values).tolist() == [0, 3, 12]
    with pytest.raises(InputError, match="unknown"):
        decision_map(unbalanced, "three-stage")
