"""How far the method has come, and that as plain arrays for a checkpoint."""

import numpy as np

from msplan.engines.sddip.phases import KINDS, Phase
from msplan.engines.sddip.policy import Policy
from msplan.engines.sddip.problem import Cut
from msplan.search.run import Run

VERSION = 1  # of the stages' formulation, since cuts hold for no other


class Progress:
    """The random draws of an iteration follow from the seed and its number, so that number is the random state."""

    def __init__(self, run: Run, policy: Policy, schedule: list[Phase]) -> None:
        self.iteration = self.phase = 0
        self.bounds: list[float] = []  # after each iteration of this phase
        self._policy = policy
        self._form = np.array([*policy.formulation.program.scale, run.options.plain, policy.binary, VERSION], float)
        self._schedule = np.array([[phase.whole, *(kind in phase.kinds for kind in KINDS)] for phase in schedule])

    def export(self) -> dict[str, np.ndarray]:
        """Cuts are only ever appended and each is valid alone, so this may be called in the middle of a pass."""
        arrays = {
            "form": self._form,
            "schedule": self._schedule,
            "place": np.array([self.iteration, self.phase]),
            "bounds": np.array(self.bounds, float),
        }
        for t, stage in enumerate(self._policy.stages):
            rows = [np.r_[cut[:3], cut.vector] for cut in stage.cuts[:]]
            arrays[f"cuts_{t}"] = np.array(rows, float).reshape(-1, 3 + len(stage.form.state))
        return arrays

    def restore(self, arrays: dict[str, np.ndarray]) -> bool:
        """Continue from `export`'s arrays, unless they were made for another formulation."""
        form = arrays["form"]
        if form.shape != self._form.shape or not np.allclose(form, self._form, rtol=1e-13, atol=0):
            return False
        for t, stage in enumerate(self._policy.stages):
            for row in arrays[f"cuts_{t}"]:
                stage.add(Cut(int(row[0]), bool(row[1]), float(row[2]), row[3:]))
        self.iteration = int(arrays["place"][0])
        if np.array_equal(arrays["schedule"], self._schedule):
            self.phase, self.bounds = int(arrays["place"][1]), arrays["bounds"].tolist()
        return True
