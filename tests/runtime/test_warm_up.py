"""No kernel compiles on the clock. This needs a new process, in which none is loaded yet."""

import ast
import json
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from numba.extending import is_jitted

import otmodel
from experiments.benchmarks.generated import towns
from experiments.benchmarks.published import p_median
from otmodel.library.families import city, unequal
from otmodel.methods import solve
from otmodel.runtime.kernel_cache import KernelCache
from tests.free_rules import free_instance
from tests.rules import ruled_instance
from tests.selection.instances import capacitated

ROOT = Path(__file__).parents[2]


def solves(folder):
    """Those that ask least of the warm-up come first, so that none profits by another's."""
    for split in (False, True):
        yield unequal(3500, 3, 2, weighted=True, split=split), {"gap": 1e-2}
        yield city(30, 3, 2, weighted=True, split=split), {}
    yield ruled_instance(0, {"breakpoints", "serve", "range"}), {}
    yield ruled_instance(0, {"cap"}), {}
    yield replace(city(30, 3, 2, weighted=True), objective="max-power"), {"gap": 0.05}
    yield replace(city(14, 2, 2), objective="served", max_range=200), {}
    yield city(14, 2, 2), {"method": "milp"}
    yield city(14, 2, 5, free=True), {"prove": False}
    yield city(14, 2, 5, weighted=True, free=True), {"prove": True, "gap": 0.1}
    yield free_instance(0, {"no-fly", "existing", "serve"}), {"gap": 0.1}
    yield p_median(np.random.default_rng(0).integers(1, 99, (30, 30)) + 0.0, 3), {}
    yield towns(4, seed=0, size=120), {"gap": 0.02}
    yield capacitated(0, points=40, sites=40, count=20)[0], {"gap": 0.02}
    yield city(14, 2, 2), {"certificate": Path(folder, "proof.npz")}
    yield city(14, 2, 2, free=True), {"certificate": Path(folder, "proof.npz"), "gap": 0.1}


def called_from_python():
    """Yield each kernel that a plain function of the package names."""
    for file in (ROOT / "otmodel").rglob("*.py"):
        if (name := ".".join(file.relative_to(ROOT).with_suffix("").parts)) in sys.modules or (
            "runtime.kernels" in file.read_text("utf-8")
        ):
            space = vars(import_module(name))
            for definition in ast.parse(file.read_text("utf-8")).body:
                if not is_jitted(space.get(getattr(definition, "name", None))):
                    names = (node.id for node in ast.walk(definition) if isinstance(node, ast.Name))
                    yield from filter(is_jitted, map(space.get, names))


def report(folder):
    late, running, load = [], solve.running, KernelCache.load_overload

    def noting(cache, signature, context):
        late.append(f"{cache._dispatcher.__name__}{signature}")
        return load(cache, signature, context)

    @contextmanager
    def watched(*arguments):
        with mock.patch.object(KernelCache, "load_overload", noting), running(*arguments) as job:
            yield job

    with mock.patch.object(solve, "running", watched):
        for instance, options in solves(folder):
            otmodel.solve(instance, time_limit=5, **options)
    missed = {kernel.__name__ for kernel in called_from_python() if not kernel.signatures}
    print(json.dumps({"late": late, "missed": sorted(missed)}))


@pytest.mark.slow
def test_no_kernel_is_loaded_on_the_clock_or_missed_by_the_warm_up(tmp_path):
    code = f"from tests.runtime.test_warm_up import report; report({str(tmp_path)!r})"
    output = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT)
    assert json.loads(output) == {"late": [], "missed": []}
