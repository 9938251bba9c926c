import numpy as np
import pandas as pd
import pytest

from msplan import InputError, instance_from_frames, read_instance
from msplan.io.instance.fingerprint import fingerprint


@pytest.fixture
def frames(depots):
    return {path.stem: pd.read_csv(path) for path in depots.glob("*.csv")}


def test_frames_give_the_same_instance_as_files(depots, frames):
    frames["demand"] = frames["demand"].set_index("node")
    instance = instance_from_frames(**frames, risk_weight=np.array([0.3, 0.5]), confidence=(np.float64(0.8), 0.9))
    assert fingerprint(instance) == fingerprint(read_instance(depots))
    assert instance.confidence.tolist() == [0, 0.8, 0.9]
    assert instance.notes == ()


def test_numbered_nodes_match_their_float_parents(frames):
    frames["tree"] = pd.DataFrame({"node": [1, 2], "parent": [None, 1], "probability": [1, 1]})
    frames["demand"] = frames["demand"].head(2).assign(node=[1, 2], Seattle=1 / 3)
    frames["facilities"] = frames["facilities"].query("stage != 3")
    del frames["costs"]
    instance = instance_from_frames(**frames, cost_per_mile=0.5)
    assert instance.tree.nodes == ("1", "2")
    assert instance.demand[0, 0] == 1 / 3


def test_frames_pass_the_same_checks(frames):
    with pytest.raises(InputError, match="tree must be a pandas DataFrame"):
        instance_from_frames(**frames | {"tree": None})
    with pytest.raises(InputError, match='tree, header: the column "parent" is missing'):
        instance_from_frames(**frames | {"tree": frames["tree"].drop(columns="parent")})
    frames["costs"].loc[2, "cost"] = -1
    with pytest.raises(InputError, match="costs, row 3: cost is -1"):
        instance_from_frames(**frames)
