"""The same tasks in other packages. Each returns (warm seconds, the value it reached)."""

from __future__ import annotations

import json
import re
import shutil
import statistics
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import TESTS, seconds
from scipy.io import savemat

from nkdet import LREModel


class Missing(Exception):
    """A peer is not installed. The message says how to get it."""


ESTIMATION = """
for repeat = 1:4
began = tic;
estimation(datafile='observed.mat', mode_compute=4, presample=1, cova_compute=0, nograph, consider_only_observed);
fprintf('seconds %f\\n', toc(began));
end
"""


def _run_dynare(model: LREModel, data: pd.DataFrame, commands: str, params: pd.Series | None = None) -> str:
    if not shutil.which("octave") or not shutil.which("dynare-preprocessor") and not Path("/usr/lib/dynare").exists():
        raise Missing("Dynare is not installed: apt-get install dynare")
    with tempfile.TemporaryDirectory() as folder:
        savemat(Path(folder, "observed.mat"), {name: column.to_numpy()[:, None] for name, column in data.items()})
        Path(folder, "timed.mod").write_text(model.to_dynare(params).split("stoch_simul")[0] + commands)
        command = ["octave", "--no-gui", "-q", "--eval", "dynare timed.mod nolog"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    return done.stdout + done.stderr


LIKELIHOOD = """
estimation(datafile='observed.mat', mode_compute=0, cova_compute=0, nograph, consider_only_observed);
options_.qz_criterium = 1 - 1e-6;
start = set_prior(estim_params_, M_, options_);
bounds = struct('lb', start - 1, 'ub', start + 1);
for repeat = 1:21
began = tic;
value = -dsge_likelihood(start, dataset_, dataset_info, options_, M_, estim_params_, bayestopt_, bounds, oo_);
fprintf('seconds %f at %.8f\\n', toc(began), value);
end
"""


def dynare_likelihood(model: LREModel) -> tuple[float, float]:
    """One call of dsge_likelihood, which solves and filters, at the model's start values."""
    printed = _run_dynare(model, model.data, LIKELIHOOD)
    if not (found := re.findall(r"^seconds (\S+) at (\S+)", printed, re.MULTILINE)):
        raise RuntimeError(f"Dynare failed:\n{printed[-1500:]}")
    return statistics.median(float(time) for time, _ in found), float(found[-1][1])


# The tables and plots after the chain are not wanted, and without a screen they stop with an error.
CHAIN = """
estimation(datafile='observed.mat', mode_compute=4, mh_replic=0, prior_trunc=0, nograph, consider_only_observed);
began = tic;
try
estimation(datafile='observed.mat', mode_compute=0, mode_file='timed/Output/timed_mode', mh_replic=%d, mh_nblocks=1,
           mh_jscale=0.6, nograph, consider_only_observed);
end
fprintf('seconds %%f\\n', toc(began));
kept = load('timed/metropolis/timed_mh1_blck1.mat');
fprintf(['draw' repmat(' %%g', 1, size(kept.x2, 2)) '\\n'], kept.x2');
"""


def dynare_chain(model: LREModel, mode: pd.Series, draws: int) -> tuple[np.ndarray, float]:
    """One random-walk chain, none of it dropped, and its seconds without the search for the mode."""
    printed = _run_dynare(model, model.data, CHAIN % draws, mode)
    if not (rows := re.findall(r"^draw (.*)", printed, re.MULTILINE)):
        raise RuntimeError(f"Dynare failed:\n{printed[-1500:]}")
    return np.loadtxt(rows), float(re.findall(r"^seconds (\S+)", printed, re.MULTILINE)[0])


LAST_RELEASE = "c5a8e2c"


def checkout(commit: str) -> Path:
    """A folder with the package as it was at a commit of this repository."""
    folder = Path(tempfile.gettempdir(), f"nkdet-{commit}")
    if not (folder / "nkdet").exists():
        archive = subprocess.run(["git", "archive", commit, "nkdet"], cwd=TESTS.parent, capture_output=True)
        if archive.returncode:
            raise Missing(f"Commit {commit} is not in this checkout's history.")
        folder.mkdir(exist_ok=True)
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=folder, check=True)
    return folder


def dynare(model: LREModel) -> tuple[float, float]:
    """ML from the model's start values, without Octave's start-up, the first call or standard errors."""
    printed = _run_dynare(model, model.data - model.data.mean(), ESTIMATION)
    times = [float(value) for value in re.findall(r"^seconds (\S+)", printed, re.MULTILINE)]
    if len(times) < 4:
        raise RuntimeError(f"Dynare failed:\n{printed[-1500:]}")
    return statistics.median(times[1:]), -float(
        re.findall(r"Final value of minus the log posterior.*:(\S+)", printed)[-1]
    )


def r_gmm(model: LREModel) -> tuple[float, float]:
    """gmm(type="cue") on the Castelnuovo-Fanelli model."""
    if not shutil.which("Rscript") or subprocess.run(["Rscript", "-e", "library(gmm)"], capture_output=True).returncode:
        raise Missing("R's gmm is not installed: apt-get install r-cran-gmm")
    with tempfile.TemporaryDirectory() as folder:
        model.data.to_csv(Path(folder, "data.csv"), index=False)
        command = ["Rscript", TESTS / "reference" / "cue.R", Path(folder, "data.csv"), "7"]
        found = json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout)
    return statistics.median(found["seconds"]), found["j"]


def linearmodels_cue(data: pd.DataFrame) -> tuple[float, float]:
    """IVGMMCUE on a Phillips curve, with three lags of inflation and the gap as instruments."""
    from linearmodels.iv import IVGMMCUE

    lags = {f"{name}{lag}": data[name].shift(lag) for name in ("pi", "y") for lag in (1, 2, 3)}
    frame = data.assign(const=1.0, lead=data["pi"].shift(-1), **lags).dropna()
    options = {"kernel": "bartlett", "bandwidth": 2, "center": False}
    parts = frame["pi"], frame[["const", "pi1"]], frame[["lead", "y"]], frame[list(lags)[1:]]
    model = IVGMMCUE(*parts, weight_type="kernel", **options)
    return seconds(lambda: model.fit(cov_type="kernel", **options)), model.fit(cov_type="kernel", **options).j_stat.stat
