import ast
import sys
from graphlib import TopologicalSorter
from pathlib import Path
from typing import Annotated, NamedTuple

import numpy as np
import pytest
from jobs import run

import msplan
from msplan.problem.arrays import Floats
from msplan.search import kernels
from msplan.solvers import cache
from msplan.solvers.shapes import Shapes

PACKAGE = Path(msplan.__file__).parent
HEAD = "from msplan.solvers.compiler import kernel, routine\n"


def compiled_functions(*decorators):
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            marks = [ast.unparse(each).partition("(")[0] for each in getattr(node, "decorator_list", ())]
            if set(marks) & set(decorators):
                yield ".".join([*path.relative_to(PACKAGE.parent).with_suffix("").parts, node.name]), node


def test_no_compiled_loop_is_open_ended():
    functions = dict(compiled_functions("kernel", "routine"))
    assert len(functions) > 30
    calls = {}
    for name, function in functions.items():
        inner = list(ast.walk(function))
        assert not any(isinstance(each, ast.While) for each in inner), name
        called = {ast.unparse(each.func) for each in inner if isinstance(each, ast.Call)}
        neighbours = (other for other in functions if other.split(".")[:3] == name.split(".")[:3])
        calls[name] = [other for other in neighbours if any(other.endswith(f".{each}") for each in called)]
    assert len(list(TopologicalSorter(calls).static_order())) == len(functions)  # so there is no recursion


def test_nothing_is_compiled_but_kernels_and_routines():
    assert [path.name for path in PACKAGE.rglob("*.py") if "njit" in path.read_text()] == ["compiler.py"]


def test_every_kernel_is_listed_for_compiling_ahead():
    assert sorted(name for name, _ in compiled_functions("kernel")) == sorted(kernels.ALL)


class Table(NamedTuple):
    cost: Annotated[Floats, "sites, customers"]
    first: Annotated[Floats, "sites + 1"]


@pytest.mark.parametrize(
    ("first", "out", "place", "blamed"),
    [(3, 6, 2, None), (2, 6, 0, "table.first"), (3, 5, 0, "out"), (3, (6, 1), 0, "out"), (3, 6, 3, "place")],
)
def test_a_call_must_fit_the_declared_shapes(first, out, place, blamed):
    declared = {"table": Table, "out": Annotated[Floats, "sites * customers"], "place": Annotated[int, "sites"]}
    arguments = Table(np.zeros((2, 3)), np.zeros(first)), np.zeros(out), place
    if blamed:
        with pytest.raises(ValueError, match=f"for {blamed},"):
            Shapes("plan", declared, {}).check(arguments)
    else:
        assert Shapes("plan", declared, {}).check(arguments) is None


@pytest.mark.slow
def test_the_cache_is_neither_stale_nor_fatal(tmp_path):
    (tmp_path / "outer.py").write_text(f"{HEAD}from inner import inner\n@kernel\ndef outer(x: int): return inner(x)\n")
    full_disk = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))"

    def answer(step, setup=""):
        (tmp_path / "inner.py").write_text(f"{HEAD}@routine\ndef inner(x): return x + {step}\n")
        script = f"{setup}\nfrom outer import outer; print(outer.is_ready, outer(1))"
        done = run(sys.executable, "-B", "-c", script, cwd=tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
        return done.stdout.strip() or done.stderr

    assert (answer(1), answer(1)) == ("False 2", "True 2")
    assert (answer(20, full_disk), answer(20)) == ("False 21", "False 21")
    (saved,) = (tmp_path / "cache").rglob("*.kernel")
    saved.write_bytes(saved.read_bytes()[:-1] + b"?")
    damaged = saved.read_bytes()
    assert answer(20).endswith(" 21")
    assert saved.read_bytes() != damaged


def test_a_kernel_is_claimed_by_one_compiler_at_a_time(monkeypatch, tmp_path):
    monkeypatch.setattr(cache, "PATIENCE", 0.01)
    one, other = (cache.KernelCache(run, ()) for _ in range(2))
    one.path = other.path = tmp_path / "run.kernel"
    with one.claimed(wait=False) as first, other.claimed(wait=False) as second, other.claimed(wait=True) as patient:
        assert (first, second, patient) == (True, False, True)
    with other.claimed(wait=False) as later:
        assert later
