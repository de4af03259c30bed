"""Write dynare_projects.json: what Dynare gives for the projects in `projects.py`."""

import json
import subprocess
import tempfile
from pathlib import Path

import projects
from make_dynare import HERE, responses, rounded
from make_dynare_constructs import BEFORE, ESTIMATED, SOLVED
from scipy.io import loadmat


def run(files):
    first, solve, rest = files["m.mod"].partition("stoch_simul")
    command, _, rest = rest.partition("\n")
    # Under the diffuse filter, a unit root must count as stable.
    estimated = ESTIMATED.replace("1 - 1e-6", "1 + 1e-6") if "unit_root_vars" in first else ESTIMATED
    with tempfile.TemporaryDirectory() as folder:
        projects.write(Path(folder), files | {"m.mod": f"{first}{BEFORE}{solve}{command}\n{SOLVED}{rest}{estimated}"})
        octave = ["octave", "--no-gui", "-q", "--eval", "dynare m.mod"]
        done = subprocess.run(octave, cwd=folder, capture_output=True, text=True, timeout=120)
        out = loadmat(Path(folder, "out.mat"), simplify_cells=True)["out"] if Path(folder, "out.mat").exists() else {}
    if "kernel" not in out:
        raise SystemExit(files["m.mod"] + done.stdout[-1000:] + done.stderr[-1000:])
    return {"irf": rounded(responses(out)), "steady": rounded(out["steady"]), "kernel": rounded(out["kernel"])}


if __name__ == "__main__":
    stored = {name: run(files) for name, files in projects.PROJECTS.items()}
    (HERE / "dynare_projects.json").write_text(json.dumps(stored, separators=(",", ":")) + "\n")
