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


def test_changing_one_kernel_file_recompiles_its_callers(tmp_path):
    """The first run leaves a cache as version 0.1.0 did, which numba keys on the caller's own file alone."""
    kernels = tmp_path / "kernels"
    kernels.mkdir()
    (kernels / "__init__.py").touch()
    (kernels / "caller.py").write_text(
        "from .jit import kernel\nfrom .callee import inner\n@kernel\ndef outer():\n    return inner()\n"
    )

    def result(value):
        (kernels / "callee.py").write_text(f"from .jit import leaf\n@leaf\ndef inner():\n    return {value}\n")
        code = "from kernels.caller import outer; print(outer(), sum(outer.stats.cache_hits.values()))"
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", code]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True).stdout.split()

    (kernels / "jit.py").write_text("import numba\nkernel = leaf = numba.njit(cache=True)\n")
    assert result(1) == ["1", "0"]
    shutil.copy(Path(nkdet.__file__).parent / "_kernels" / "jit.py", kernels)
    assert result(2) == ["2", "0"]
    assert result(3) == ["3", "0"]
    assert result(3) == ["3", "1"]
    assert len(list(tmp_path.rglob("caller*.nbi"))) == 1


def test_it_runs_if_numba_drops_its_private_option(tmp_path):
    dropped = "from numba.core import cpu; del cpu.CPUTargetOptions.__mro__[1]._nrt\n"
    check = "import numba\ntry:\n    numba.njit(_nrt=False)(lambda: 1)()\nexcept KeyError:\n    print('dropped')\n"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", dropped + check + SCRIPT], env=environment, capture_output=True, text=True
    )
    assert done.stdout == "dropped\n2.0\n", done.stderr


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
for attempt in range(200):
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.002 + attempt * 5e-5)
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
