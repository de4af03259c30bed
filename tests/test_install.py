import functools
import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import nkdet

SCRIPT = """
import numpy as np
from nkdet._kernels.dense import norm
print(norm(np.ones((2, 2))))
"""
# Root can write anywhere, so the probe that numba makes of a folder is made to fail instead.
REFUSE = """
from numba.core import caching
def refuse(self):
    raise OSError("read-only")
for locator in ({}):
    getattr(caching, locator, getattr(caching, "_" + locator, None)).ensure_cache_path = refuse
"""


def run(refused, home):
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    environment |= {"HOME": str(home), "XDG_CACHE_HOME": str(home), "LOCALAPPDATA": str(home)}
    done = subprocess.run(
        [sys.executable, "-c", REFUSE.format(refused) + SCRIPT], env=environment, capture_output=True, text=True
    )
    assert done.stdout == "2.0\n", done.stderr
    return done.stderr


def test_a_read_only_install_caches_in_the_users_folder(tmp_path):
    assert "once per install" in run('"InTreeCacheLocator",', tmp_path)
    assert "compiling" not in run('"InTreeCacheLocator",', tmp_path)


def test_with_nowhere_to_cache_it_still_runs_and_says_so(tmp_path):
    assert "NUMBA_CACHE_DIR" in run('"InTreeCacheLocator", "UserWideCacheLocator"', tmp_path)


def test_heavy_packages_are_imported_only_when_used():
    code = (
        "import sys, nkdet; print(*sorted({'matplotlib', 'statsmodels', 'linearmodels', 'formulaic', 'joblib', "
        "'scipy.stats'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "\n"


def test_other_packages_compile_undisturbed():
    code = "import nkdet, numba; names = {}; exec('def f(): return 3', names); print(numba.njit(names['f'])())"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("3\n", "")


def python(code, folder=None, **variables):
    done = subprocess.run(
        [sys.executable, "-B", "-c", code], cwd=folder, env=os.environ | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_changing_one_kernel_file_recompiles_its_callers(tmp_path):
    """numba itself keys a cache on the caller's own file alone."""
    source, kernels = Path(nkdet.__file__).parent, tmp_path / "nkdet" / "_kernels"
    kernels.mkdir(parents=True)
    for name in ("_locks", "_kernels/__init__", "_kernels/jit", "_kernels/nested", "_kernels/compiling"):
        shutil.copy(source / f"{name}.py", tmp_path / "nkdet" / f"{name}.py")
    (tmp_path / "nkdet" / "__init__.py").touch()
    callers = "".join(f"@kernel\ndef {name}():\n    return inner()\n" for name in ("outer", "other"))
    (kernels / "caller.py").write_text(f"from .jit import kernel\nfrom .callee import inner\n{callers}")

    def result(value, name="outer"):
        (kernels / "callee.py").write_text(f"from .jit import leaf\n@leaf\ndef inner():\n    return {value}\n")
        code = f"from nkdet._kernels.caller import {name} as f; print(f(), len(f.dispatcher.stats.cache_hits))"
        return python(code, tmp_path, NUMBA_CACHE_DIR=str(tmp_path / "cache"))

    assert [result(2), result(3), result(3)] == [["2", "0"], ["3", "0"], ["3", "1"]]
    assert len(list(tmp_path.rglob("caller*.nbi"))) == 1
    (lowered,) = tmp_path.rglob("inner*.ir")
    written = lowered.stat().st_mtime_ns
    assert result(3, "other") == ["3", "0"] and lowered.stat().st_mtime_ns == written


def test_it_runs_if_numba_drops_what_is_private_to_it(tmp_path):
    code = """
import numba, numpy as np
from numba.core import codegen, cpu
del cpu.CPUTargetOptions.__mro__[1]._nrt, codegen.CPUCodeLibrary.serialize_using_bitcode
try:
    numba.njit(_nrt=False)(lambda: 1)()
except KeyError:
    print("dropped")
from nkdet._kernels import jit, tape
registers = np.array([2.0, 0.0])
tape.forward(np.array([[tape.MUL, 0, 0]]), registers)
print(jit.Kernel.nests, registers[1])
"""
    assert python(code, NUMBA_CACHE_DIR=str(tmp_path)) == ["dropped", "False", "4.0"]


def test_the_kernels_run_as_plain_python():
    code = """
import nkdet
model = nkdet.LREModel.from_formula("y = 0.2*F.y + {b=0.5}*L.y", nkdet.datasets.load("cho_moreno")[:30])
fits = [model.fit("ml", n_starts=1, likelihood=kind) for kind in ("conditional", "exact")] + [model.fit(n_starts=1)]
print(*(fit.params["b"] for fit in fits))
"""
    plain, names = python(code, NUMBA_DISABLE_JIT="1"), {"print": lambda *found: None}
    exec(code, names)
    assert list(map(float, plain)) == pytest.approx([fit.params["b"] for fit in names["fits"]], abs=1e-5)


def test_the_command_reaches_the_kernels_that_python_calls():
    code = """
import runpy, sys
runpy.run_module("nkdet", run_name="__main__")
from nkdet._kernels.jit import Kernel
outside = [one for name, one in sys.modules.items() if name.startswith("nkdet.") and "_kernels" not in name]
kernels = {one for module in outside for one in vars(module).values() if isinstance(one, Kernel)}
print(len(kernels) > 15, *sorted(one.__name__ for one in kernels if not one.dispatcher.signatures))
"""
    printed = python(code, LOKY_MAX_CPU_COUNT="1")
    assert printed[:2] == ["nkdet", nkdet.__version__] and "ready" in printed
    assert printed[-2:] == ["True", "mixed_factor"]


def test_the_import_paths_of_the_first_manual():
    for line in Path(__file__).with_name("released_paths.txt").read_text().split():
        module, _, name = line.rpartition(".")
        found = getattr(importlib.import_module(module), name)
        assert functools.reduce(getattr, line.split(".")[1:], nkdet) is found
        assert module == "nkdet.datasets" or getattr(nkdet, name, found) is found


INTERRUPTED = """
import collections, signal, warnings
from models import output_partition

warnings.simplefilter("ignore")
model = output_partition()
solution = model.solve()
model = model.with_data(solution.simulate(100, seed=0))
model.loglike()
tasks = [lambda: model.fit("ml", n_starts=1), lambda: solution.simulate(20_000)]
[task() for task in tasks]
signal.signal(signal.SIGALRM, signal.default_int_handler)
seen = set()
for attempt in range(100):
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.002 + attempt * 1e-4)
        for _ in range(1000):
            tasks[attempt % 2]()
    except BaseException as error:
        seen.add(type(error).__name__)
print(*seen)
"""


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_an_interrupt_inside_a_kernel_is_a_keyboard_interrupt():
    done = subprocess.run(
        [sys.executable, "-c", INTERRUPTED], cwd=Path(__file__).parent, capture_output=True, text=True
    )
    assert done.stdout == "KeyboardInterrupt\n", done.stderr


SWALLOWED = """
import signal
from numba.core import event
from models import cho_moreno

class Swallow(event.Listener):
    def on_start(self, started):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            pass
    def on_end(self, ended):
        pass

signal.signal(signal.SIGINT, signal.default_int_handler)
event.register("numba:compiler_lock", Swallow())
try:
    cho_moreno().fit("ml", n_starts=1)
except KeyboardInterrupt:
    print("interrupted")
"""


def test_an_interrupt_while_a_kernel_loads_is_not_lost():
    done = subprocess.run([sys.executable, "-c", SWALLOWED], cwd=Path(__file__).parent, capture_output=True, text=True)
    assert done.stdout == "interrupted\n", done.stderr


def test_a_search_on_the_edge_ends_at_the_same_point_if_lapack_finds_no_roots():
    code = """
import os, nkdet
from nkdet._kernels import barrier
calls = []
if os.environ.get("NUMBA_DISABLE_JIT"):
    barrier.dgeev = lambda *arguments: bool(calls.append(1))
data = nkdet.datasets.load("cho_moreno")
model = nkdet.LREModel.from_formula("R = {a=0.4}*F.R + 0.3*L.R + {b=0.1}*y; y = {c=0.5}*L.y", data)
fit = model.fit("ml", region="determinate", n_starts=6)
print(len(calls), fit.llf)
"""
    (failures, llf), names = python(code, NUMBA_DISABLE_JIT="1"), {"print": lambda *found: None}
    with pytest.warns(nkdet.ConvergenceWarning, match="edge"):
        exec(code, names)
    assert int(failures) > 0 and float(llf) == pytest.approx(names["fit"].llf, abs=1e-3)
