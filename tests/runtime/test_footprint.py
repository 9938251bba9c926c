import pytest
from samples import grid_instance

import msplan
from msplan.runtime import footprint
from msplan.runtime.memory import available_memory

LARGE = grid_instance(stages=7, branches=3, sites=49, clients=88)


@pytest.mark.parametrize(
    ("method", "megabytes", "message"),
    [
        ("auto", 330, r"1,093 nodes need about 4\d\d MB of memory, and 330 MB .* more ranks.* at least 3\."),
        ("auto", 100, "more ranks, on more machines, and give each well over"),
        ("ef", 2000, r"about 9.\d GB .* The default method needs far less"),
    ],
)
def test_a_solve_too_large_is_refused_with_the_estimate(method, megabytes, message, monkeypatch, tmp_path):
    monkeypatch.setattr(footprint, "available_memory", lambda _: megabytes * 10**6)
    with pytest.raises(msplan.InputError, match=message):
        msplan.solve(LARGE, method=method, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_estimate_covers_the_solvers_arrays():
    import tracemalloc

    instance = grid_instance(stages=6, branches=3, sites=49, clients=88)
    msplan.solve(instance, gap=0.01)  # loads the kernels
    tracemalloc.start()
    msplan.solve(instance, gap=0.01)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0.7 * peak < sum(footprint.footprint(instance, "auto")) < 1.5 * peak


def test_a_jobs_allocation_limits_the_memory(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "64")
    assert available_memory(2) == 32 * 2**20
