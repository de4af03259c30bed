"""Write dynare_filter.json: Dynare's likelihoods from a diffuse start, from lik_init=2, and with a presample.

apt-get install dynare
python tests/reference/make_dynare_filter.py

The diffuse periods' terms depend on how each program scales the trends, so the presample covers those.
"""

import json
import re
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy.io import savemat

from nkdet import LREModel

HERE = Path(__file__).resolve().parent
CASES = [
    ("filter/trend.mod", "diffuse_filter, kalman_algo=4, presample=2", {"presample": 2}),
    ("filter/trend.mod", "diffuse_filter, kalman_algo=4, presample=9", {"presample": 9}),
    ("hybrid.mod", "presample=3", {"presample": 3}),
    ("hybrid.mod", "lik_init=2", {"initialization": 10}),
    ("capital.mod", "lik_init=2, presample=4", {"initialization": 10, "presample": 4}),
]
FILTER = """
options_.riccati_tol = 1e-15;
estimation(datafile='observed.mat', mode_compute=0, cova_compute=0, nograph, consider_only_observed, %s);
options_.qz_criterium = 1 + 1e-6; options_.diffuse_filter = options_.lik_init == 3;
start = set_prior(estim_params_, M_, options_);
bounds = struct('lb', start - 1, 'ub', start + 1);
value = -dsge_likelihood(start, dataset_, dataset_info, options_, M_, estim_params_, bayestopt_, bounds, oo_);
fprintf('loglike %%.9f\\n', value);
"""


def loglike(path, data, options):
    with tempfile.TemporaryDirectory() as folder:
        savemat(Path(folder, "observed.mat"), {name: column.to_numpy()[:, None] for name, column in data.items()})
        Path(folder, "model_file.mod").write_text(path.read_text() + FILTER % options)
        command = ["octave", "--no-gui", "-q", "--eval", "dynare model_file.mod"]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if not (found := re.search(r"^loglike (\S+)", done.stdout, re.MULTILINE)):
        raise SystemExit(done.stdout[-2000:] + done.stderr[-2000:])
    return float(found[1])


def main():
    warnings.simplefilter("ignore")
    stored = {"data": {}, "cases": []}
    for name, theirs, ours in CASES:
        observed = (HERE / name).read_text().split("varobs")[1].split(";")[0].split()
        data = LREModel.from_dynare(HERE / name).solve().simulate(40, seed=1)[observed].round(3)
        data.iloc[[5, 6, 20], 1] = np.nan
        stored["data"][name] = data.astype(object).where(data.notna(), None).to_dict("list")
        stored["cases"].append({"file": name, "options": ours, "loglike": loglike(HERE / name, data, theirs)})
    (HERE / "dynare_filter.json").write_text(json.dumps(stored, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    main()
