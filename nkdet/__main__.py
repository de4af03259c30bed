"""`python -m nkdet` compiles the kernels, by small jobs that call them all, and says what is installed."""

from __future__ import annotations

import argparse
import platform
import sys
import time
import warnings
from collections.abc import Callable
from importlib import metadata
from pathlib import Path

import joblib
import numba

import nkdet
from nkdet import LREModel, priors
from nkdet._kernels.compiling import notice
from nkdet._kernels.jit import cache_folder
from nkdet._kernels.tape import forward
from nkdet.replications import parallel

PACKAGES = ("numba", "llvmlite", "numpy", "scipy", "pandas", "statsmodels", "linearmodels", "matplotlib")


def _model(formula: str) -> LREModel:
    return LREModel.from_formula(formula, nkdet.datasets.load("cho_moreno"))


def _conditional_likelihood() -> None:
    """This maximum is on the edge of the region, which has a search of its own."""
    _model("R = {a=0.4}*F.R + 0.3*L.R + {b=0.1}*y; y = {c=0.5}*L.y").fit("ml", region="determinate", n_starts=2)


def _exact_likelihood() -> None:
    model = _model("y = {rho=0.5}*L.y")
    model.fit("ml", likelihood="exact", n_starts=1, cov_type="robust").irf(1)


def _moments() -> None:
    model = _model("pi = {w=0.4}*F.pi + (1 - w)*L.pi + {k=0.1}*y")
    for weight in ("ma", "hac"):
        model.fit("cugmm", instruments=2, weight=weight, n_starts=1).robust_test({"k": 0}, bootstrap=0, n_starts=1)
    model.fit("gmm", instruments=2, n_starts=1)


def _sunspots() -> None:
    model = _model("y = {a=1.5}*F.y + {b=0.1}*L.y").with_sunspots(form="lubik_schorfheide", centre="a")
    model.solve().simulate(5)
    chosen = dict.fromkeys(model.param_names, priors.gamma(1, 0.2)) | {"a": priors.uniform(1, 2)}
    model.fit("bayes", priors=chosen, sampler="smc", particles=50, runs=2, n_starts=1, n_jobs=1)


def _trends() -> None:
    _model("y = L.y + {b=0.1}*(L.y - L2.y)").fit("ml", likelihood="exact", n_starts=1)


def _solutions() -> None:
    model = _model("y = {a=0.5}*F.y + norminv(0.6)*L.y")
    model.determinacy_map({"a": [0.5, 2.0]}, n_jobs=1)
    model.solve().simulate(5)


JOBS = (_exact_likelihood, _conditional_likelihood, _moments, _solutions, _trends, _sunspots)


def _quietly(job: Callable[[], None]) -> None:
    notice.told = True
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        job()


def compile_all(n_jobs: int) -> None:
    """Compile or load each kernel that Python calls, bar one small fallback."""
    list(parallel.run(_quietly, JOBS, n_jobs, "compiling"))


def main() -> None:
    """The command."""
    argparse.ArgumentParser(
        "python -m nkdet", description="Compile nkdet's kernels ahead of use, and print the versions installed."
    ).parse_args()
    print(f"nkdet {nkdet.__version__} in {Path(nkdet.__file__).parent}")
    print(f"Python {platform.python_version()} on {platform.platform()}")
    print(", ".join(f"{name} {metadata.version(name)}" for name in PACKAGES), flush=True)
    if numba.config.DISABLE_JIT:
        print("NUMBA_DISABLE_JIT is set, so nothing is compiled, and the kernels run slowly as plain Python.")
        return
    if (folder := cache_folder(forward)) is None:
        sys.exit("There is nowhere to keep compiled kernels. Set NUMBA_CACHE_DIR to a folder that can be written to.")
    print("Compiling any kernels that are not yet cached. The first time, this takes a minute or two.", flush=True)
    began = time.perf_counter()
    compile_all(min(joblib.cpu_count(), len(JOBS)))
    print(f"The kernels are ready after {time.perf_counter() - began:.0f} s, in {folder}")


if __name__ == "__main__":
    main()
