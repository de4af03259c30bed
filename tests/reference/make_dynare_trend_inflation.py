"""Write dynare_trend_inflation.json: Dynare's verdict on random rules and rates of trend inflation.

apt-get install dynare
python tests/reference/make_dynare_trend_inflation.py Ascari_Sbordone_2014.mod

That file is in Johannes Pfeifer's DSGE_mod collection. It has no habits and no growth in the rule, so those are checked
in the file that nkdet exports, which leaves Dynare to linearise the equations.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.io import loadmat, savemat

import nkdet

HERE = Path(__file__).resolve().parent
POINTS = 150
STATUS = {0: "determinate", 3: "no_stable_solution", 4: "indeterminate"}
RANGES = {"trend": (0, 8), "phi_pi": (0, 5), "phi_y": (-0.3, 1), "rho": (0, 0.9), "theta": (0.5, 0.8)}
LOOP = """
check;
verbatim;
options_.qz_criterium = 1 + 1e-6;
oo_.dr = set_state_space(oo_.dr, M_, options_);
load('points.mat'); names = cellstr(names); codes = zeros(rows(points), 1);
for row = 1:rows(points)
    for column = 1:columns(points)
        set_param_value(names{column}, points(row, column));
    end
    [~, info] = resol(0, M_, options_, oo_);
    codes(row) = info(1);
end
save('-v6', 'codes.mat', 'codes');
end;
"""


def statuses(text, names, points):
    with tempfile.TemporaryDirectory() as folder:
        savemat(Path(folder, "points.mat"), {"names": names, "points": points})
        Path(folder, "model_file.mod").write_text(text + LOOP)
        done = subprocess.run(
            ["octave", "--no-gui", "-q", "--eval", "dynare model_file.mod"], cwd=folder, capture_output=True, text=True
        )
        if not Path(folder, "codes.mat").exists():
            raise SystemExit(done.stdout[-2000:] + done.stderr[-2000:])
        return [STATUS[int(code)] for code in loadmat(Path(folder, "codes.mat"))["codes"].ravel()]


def case(text, ranges, their_names, rng):
    points = rng.uniform(*np.transpose(list(ranges.values())), size=(POINTS, len(ranges))).round(3)
    names = [their_names.get(name, name) for name in ranges]
    return {"names": list(ranges), "points": points.tolist(), "status": statuses(text, names, points)}


def main(path):
    rng, theirs = np.random.default_rng(0), Path(path).read_text("latin-1").partition("\nsteady;")[0]
    exported = nkdet.models.trend_inflation(horizons=(1, 2)).to_dynare().partition("varobs")[0]
    stored = {
        "ascari_sbordone": case(theirs, RANGES, {"trend": "trend_inflation", "rho": "rho_i"}, rng),
        "habits": case(exported, RANGES | {"h": (0, 0.9), "phi_g": (0, 2)}, {}, rng),
    }
    (HERE / "dynare_trend_inflation.json").write_text(json.dumps(stored) + "\n")


if __name__ == "__main__":
    main(sys.argv[1])
