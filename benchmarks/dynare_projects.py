"""Count the Dynare files in a folder that load and solve, and the causes of the rest.

python benchmarks/dynare_projects.py FOLDER [--only PATTERN] [--dynare CACHE]

With --dynare, the responses are compared with those of Dynare on Octave, whose output is kept in the folder CACHE.
That does run the files' MATLAB code, in a copy of their folder, so use it only on files that you trust.
"""

import argparse
import os
import re
import shutil
import signal
import subprocess
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

import nkdet

HORIZONS, TOLERANCE, SECONDS = 12, 1e-6, 60
SIZE = 0.01
"""The standard deviation of every shock in a file that gives none, as one for perfect foresight does."""

CAUSES = {
    "optimal policy": "optimal policy",
    "occasionally binding": "occasionally binding constraints",
    "calls MATLAB code": "an external function",
    "is not beside the file|outside the file's own folder": "a file to load is missing",
    r"_steadystate\.m": "a steady-state file that is more than assignments",
    "fsolve|fzero|csolve|fmincon|'roots": "MATLAB code that searches for a root",
    "MATLAB|cannot be evaluated": "other MATLAB code, or a value that a calling script sets",
    "steady state": "the search for the steady state",
    "no stable solution": "no stable solution",
    "limit": "a limit on size",
    "no `model` block": "no model in the file",
}
COMMAND = r"(?:^|(?<=;))\s*(?:stoch_simul|simul|estimation|osr|perfect_foresight_setup|extended_path)\b[^;]*;"
SOLVE = f"""
verbatim;
if ~any(diag(M_.Sigma_e)), M_.Sigma_e = {SIZE}^2*eye(M_.exo_nbr); end
options_.impulse_responses.plot_threshold = 0; tight_ = options_; tight_.solve_tolf = 1e-12; tight_.solve_tolx = 1e-14;
try, [ys_, ~, info_] = evaluate_steady_state(oo_.steady_state, M_, tight_, oo_, true); catch, info_ = 1; end
if ~info_(1), oo_.steady_state = ys_; end
end;
stoch_simul(order=1, irf={HORIZONS}, nograph, nomoments, nocorr, nofunctions%s);
out_.irfs = oo_.irfs; save('-v6', 'responses_.mat', 'out_');
"""


def in_present_syntax(text: str) -> str:
    """Since Dynare 4.6, names are in cells, and a steady-state file takes M_ and returns the parameters."""
    text = re.sub(r"(M_\.\w+_names)\((\w+),:\)", r"\1{\2}", text)
    old = re.search(r"function\s*\[(\w+),\s*(\w+)\]\s*=\s*\w+_steadystate\s*\((\w+),\s*([\w~]+)\);?", text)
    if old is None:
        return text
    return (
        "function [ys, params, check] = present(ys, exo, model, options)\nglobal M_\nM_.params = model.params;\n"
        "[ys, check] = former(ys, exo); params = M_.params;\n"
        f"function [{old[1]}, {old[2]}] = former({old[3]}, {old[4]}){text[old.end() :]}"
    )


def run_dynare(path: Path, kept: Path) -> None:
    """Keep the first-order responses of the model as it stands at its first command, or else Dynare's last words."""
    with tempfile.TemporaryDirectory() as top:
        folder = Path(shutil.copytree(path.parent, Path(top, "project")))
        for script in folder.glob("*_steadystate.m"):
            script.write_text(in_present_syntax(script.read_text("latin-1")), "latin-1")
        # Older versions leave these behind, and they would shadow this one's.
        for ending in (".m", "_steadystate2.m", "_static.m", "_dynamic.m"):
            (folder / f"{path.stem}{ending}").unlink(missing_ok=True)
        (folder / path.name).write_bytes(re.sub(rb"[^\0-\x7f]", b" ", path.read_bytes()) + b"\n")
        macros = ["dynare-preprocessor", path.name, "onlymacro", "savemacro=expanded"]
        subprocess.run(macros, cwd=folder, capture_output=True, timeout=SECONDS)
        text = (folder / ("expanded" if (folder / "expanded").exists() else path.name)).read_text("latin-1")
        text = re.sub(r"(?s)('[^'\n]*')|/\*.*?\*/|(?://|%|@#line)[^\n]*", lambda found: found[1] or "", text)
        command = re.search(COMMAND, text, re.MULTILINE)
        logs = ", loglinear" if command and "loglinear" in command[0] else ""
        text = re.sub(r"\bresid\(1\)", "resid", text[: command.start() if command else None])
        (folder / path.name).write_text(in_present_syntax(text) + SOLVE % logs, "latin-1")
        octave = ["octave", "--no-gui", "-q", "--eval", f"dynare {path.name} nolog nostrict"]
        with subprocess.Popen(
            octave, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, start_new_session=True
        ) as process:
            try:
                said = process.communicate(timeout=SECONDS)[0]
            except subprocess.TimeoutExpired:
                os.killpg(process.pid, signal.SIGKILL)
                said = b"error: out of time"
        if (folder / "responses_.mat").exists():
            shutil.copy(folder / "responses_.mat", kept)
        else:
            kept.with_suffix(".txt").write_bytes(said[-3000:])


def difference(path: Path, kept: Path, solution: Any) -> float | None:
    """The largest gap between the two sets of responses, or None if Dynare gives none."""
    if not kept.exists() and not kept.with_suffix(".txt").exists():
        run_dynare(path, kept)
    if not kept.exists():
        return None
    theirs = loadmat(kept, simplify_cells=True)["out_"]["irfs"]
    ours = solution.irf(HORIZONS - 1).to_numpy().reshape(HORIZONS, len(solution.shocks), len(solution.series))
    gaps = [
        np.abs(ours[:, i, j] - theirs.get(f"{series}_{shock}", 0.0)).max()
        for i, shock in enumerate(solution.shocks)
        for j, series in enumerate(solution.series)
        if "." not in series
    ]
    return float(np.max(gaps, initial=0.0))


def solved(path: Path) -> tuple[Any, float]:
    """A file's solution, and the CPU seconds that it took to load."""
    start = time.process_time()
    model = nkdet.LREModel.from_dynare(path)
    seconds, solution = time.process_time() - start, model.solve()
    if not np.any(solution.shock_cov):
        solution = model.solve({f"sigma.{shock}": SIZE for shock in solution.shocks})
    solution.irf(0)
    return solution, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="", help="a regular expression that a file's path must contain")
    parser.add_argument("--dynare", type=Path, metavar="CACHE")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    paths = [path for path in sorted(arguments.folder.rglob("*.mod")) if re.search(arguments.only, str(path))]
    counts, slowest = Counter[str](), (0.0, "")
    for path in paths:
        name = str(path.relative_to(arguments.folder))
        try:
            solution, seconds = solved(path)
        except (nkdet.FormulaError, nkdet.SolutionError, nkdet.DataError) as error:
            cause = next((cause for words, cause in CAUSES.items() if re.search(words, str(error))), "another cause")
            counts[f"refused: {cause}"] += 1
            print(f"{name}: {' '.join(str(error).split())[:200]}", flush=True)
            continue
        counts["solve"] += 1
        slowest = max(slowest, (seconds, name))
        if arguments.dynare:
            arguments.dynare.mkdir(parents=True, exist_ok=True)
            gap = difference(path, arguments.dynare / (re.sub(r"\W", "_", name) + ".mat"), solution)
            verdict = "Dynare gives no responses" if gap is None else "agree" if gap <= TOLERANCE else "DIFFER"
            counts[f"solve: {verdict}"] += 1
            print(f"{name}: {verdict}" + ("" if gap is None else f", to {gap:.1e}"), flush=True)
    print(f"\n{len(paths):4} files", *(f"{count:4} {what}" for what, count in sorted(counts.items())), sep="\n")
    print(f"The slowest to load is {slowest[1]}, in {slowest[0]:.2f} s.")


if __name__ == "__main__":
    main()
