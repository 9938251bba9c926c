import numpy as np
import pytest
from samples import random_instance, service_by_lp

from msplan.model.model import build_service
from msplan.solvers.transport import Transport


@pytest.mark.parametrize("seed", range(20))
def test_transport_matches_a_linear_program_at_any_scale(seed):
    plain, scaled = random_instance(seed), random_instance(seed, money=1e-2, amount=1e9)
    nodes = np.arange(len(plain.tree))
    units = np.random.default_rng(seed).integers(0, 8, (len(nodes), len(plain.facilities))).astype(float)
    expected = np.array([service_by_lp(plain, n, units[n]) for n in nodes])
    service = Transport(build_service(scaled)).serve(nodes, units)
    assert service.short.tolist() == np.isinf(expected).tolist()
    assert service.cost[~service.short] == pytest.approx(1e-2 * expected[~service.short])
