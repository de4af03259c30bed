"""Write dynare_constructs.json: what Dynare gives for `constructs.py`, the nonlinear models and their export."""

import json
import subprocess
import tempfile
from pathlib import Path

import constructs
import numpy as np
from make_dynare import HERE, responses, rounded
from make_reserved import PREPROCESSOR
from scipy.io import loadmat, savemat

from nkdet import LREModel

BEFORE = "options_.solve_tolf = 1e-13; options_.riccati_tol = 1e-15; options_.impulse_responses.plot_threshold = 0;\n"
SOLVED = """out.series = M_.endo_names(1:M_.orig_endo_nbr); out.shocks = M_.exo_names; out.irfs = oo_.irfs;
out.steady = oo_.dr.ys(1:M_.orig_endo_nbr); save('-v6', 'out.mat', 'out');
"""
ESTIMATED = """
options_.qz_criterium = 1 - 1e-6;
at = get_all_parameters(estim_params_, M_); limits = struct('lb', at - 1, 'ub', at + 1);
out.kernel = -dsge_likelihood(at, dataset_, dataset_info, options_, M_, estim_params_, bayestopt_, limits, oo_);
save('-v6', 'out.mat', 'out');
"""


def run_all(files):
    """In one Octave session. `files` maps names to a text and its data."""
    with tempfile.TemporaryDirectory() as top:
        script = ""
        for i, (text, data) in enumerate(files.values()):
            (folder := Path(top, str(i))).mkdir()
            savemat(folder / "observed.mat", {name: np.array(values, float)[:, None] for name, values in data.items()})
            first, solve, rest = text.partition("stoch_simul")
            command, _, rest = rest.partition("\n")
            (folder / "m.mod").write_text(f"{first}{BEFORE}{solve}{command}\n{SOLVED}{rest}{ESTIMATED if data else ''}")
            script += f"try; cd {folder}; clear -all; dynare m.mod; catch e; disp(['FAILED {i} ' e.message]); end\n"
        Path(top, "every.m").write_text(script)
        done = subprocess.run(["octave", "--no-gui", "-q", "every.m"], cwd=top, capture_output=True, text=True)
        if failed := [line for line in done.stdout.splitlines() if line.startswith(("FAILED", "ERROR"))]:
            raise SystemExit("\n".join(failed))
        return {name: loadmat(Path(top, str(i), "out.mat"), simplify_cells=True)["out"] for i, name in enumerate(files)}


def expanded(text):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "m.mod").write_text(text + "\n")
        done = subprocess.run([PREPROCESSOR, "m.mod", "onlymacro", "savemacro=out"], cwd=folder, capture_output=True)
        if done.returncode:
            raise SystemExit(text + done.stdout.decode() + done.stderr.decode())
        return Path(folder, "out").read_text()


def main():
    stored = {"macros": {text: expanded(text) for text in constructs.MACROS}}
    files = {name: (text, constructs.DATA) for name, text in constructs.files().items()}
    for path in sorted((HERE / "nonlinear").glob("*.mod")):
        model = LREModel.from_dynare(path)
        sample = model.solve().simulate(40, seed=1)[path.read_text().split("varobs")[1].split(";")[0].split()]
        sample = np.exp(sample) if "loglinear" in path.read_text() else sample
        files[path.stem] = (path.read_text(), sample.round(5).to_dict("list"))
        files[f"{path.stem}, exported"] = (model.to_dynare().replace("irf=20", "irf=6, noprint"), {})
    for name, out in run_all(files).items():
        stored[name] = {"irf": rounded(responses(out)), "steady": rounded(out["steady"])}
        if data := files[name][1]:
            stored[name] |= {"kernel": rounded(out["kernel"])} | ({} if data is constructs.DATA else {"data": data})
    (HERE / "dynare_constructs.json").write_text(json.dumps(stored, separators=(",", ":")) + "\n")


if __name__ == "__main__":
    main()
