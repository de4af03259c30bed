"""One solution and exact likelihood in the Python packages on PyPI, beside nkdet's, all warm and in this run.

    python3.12 -m venv peers  # gEconpy's dependencies need 3.12
    peers/bin/pip install dsgelab==0.5.0 symbolicdsge==1.4.3 geconpy==2.2.0 sympytensor==2.0.1 "matplotlib<3.11"
    OMP_NUM_THREADS=1 python benchmarks/python_peers.py peers/bin/python

gEconpy fails with later versions of the last two.

Every call is at other parameter values than the one before. The peers are handed the derived coefficients and the
means ready-made, while nkdet computes them inside the timed call. python_peers_worker.py has each peer's route.
SymbolicDSGE takes over ten minutes and 4 GB to compile Smets and Wouters' model.
"""

from __future__ import annotations

import argparse
import itertools
import json
import re
import subprocess
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import smets_wouters
from common import duration, seconds, show

from nkdet import LREModel

WORKER = Path(__file__).with_name("python_peers_worker.py")
PEERS = ["dsgelab", "SymbolicDSGE", "gEconpy"]
TOLERANCE = 1e-6
ROUNDS = 9

NEW_KEYNESIAN = """
x = F.x - (r - F.pi)/tau + g
pi = beta*F.pi + kappa*x + u
r = rho*L.r + (1 - rho)*(phi_pi*pi + phi_x*x) + m
g = rho_g*L.g + e_g
u = rho_u*L.u + e_u
m = rho_m*L.m + e_m
"""


@dataclass
class Case:
    """A model, and the same in the pieces from which the worker writes each peer's input."""

    name: str
    model: LREModel
    equations: list[str]
    shocks: list[str]
    observed: dict[str, str]  # Each series' deviation from its mean.
    derived: dict[str, str]  # In order of evaluation, with a mean_<series> for each series that has one.

    def points(self, count: int = 5) -> list[dict[str, float]]:
        """Parameter values within 1% of the start values."""
        rng, start = np.random.default_rng(0), self.model.start_params
        return [(start * rng.uniform(0.99, 1.01, len(start))).to_dict() for _ in range(count)]

    def completed(self, point: dict[str, float]) -> dict[str, float]:
        """The numbers that a peer needs at a point."""
        values = {name.replace("sigma.", "sd_"): value for name, value in point.items()}
        for name, expression in self.derived.items():
            values[name] = eval(expression.replace("^", "**"), {}, values)
        used = re.findall(r"\w+", " ".join(self.equations))
        return {name: value for name, value in values.items() if name in used or name.startswith(("sd_", "mean_"))}


def new_keynesian() -> Case:
    params = {"tau": 2.0, "beta": 0.98, "kappa": 0.2, "rho": 0.7, "phi_pi": 1.5, "phi_x": 0.25}
    params |= {"rho_g": 0.8, "rho_u": 0.5, "rho_m": 0.3, "sigma.e_g": 0.4, "sigma.e_u": 0.3, "sigma.e_m": 0.2}
    shocks, observed = ["e_g", "e_u", "e_m"], ["x", "pi", "r"]
    model = LREModel.from_formula(NEW_KEYNESIAN, params=params, shocks=shocks, latent=["g", "u", "m"], demean=False)
    model = model.with_data(model.solve().simulate(200, seed=0)[observed])
    return Case("New Keynesian", model, NEW_KEYNESIAN.strip().splitlines(), shocks, {s: s for s in observed}, {})


def medium_scale() -> Case:
    sticky = smets_wouters.REAL_SIDE.replace("@", "").replace("REAL_RATE", "(r - F.pi)")
    flexible = smets_wouters.REAL_SIDE.replace("@", "_flex").replace("REAL_RATE", "real_flex")
    text = re.sub(r"\n +", " ", sticky + flexible + smets_wouters.THE_REST)
    text = re.sub(r"D\.(\w+)", r"(\1 - L.\1)", text.replace("D.(y - y_flex)", "(D.y - D.y_flex)"))
    sides = dict(line.split(" = ") for line in text.splitlines() if line)
    derived = {name: str(value) for name, value in smets_wouters.FIXED.items()}
    derived |= dict(line.split(" := ") for line in smets_wouters.STEADY_STATE.strip().splitlines())
    observed = {}
    for name in smets_wouters.OBSERVED:
        derived[f"mean_{name}"], observed[name] = sides.pop(name).rsplit(" + ", 1)
    equations = [f"{left} = {right}" for left, right in sides.items()]
    return Case("Smets-Wouters", smets_wouters.model(), equations, list(smets_wouters.SHOCKS), observed, derived)


def ask(worker: subprocess.Popen[str], request: Any) -> Any:
    print(json.dumps(request), file=worker.stdin, flush=True)
    if not (answer := worker.stdout.readline()):
        raise SystemExit("A peer failed with the error above.")
    return json.loads(answer)


def compare(python: str, peer: str, case: Case) -> list[str] | None:
    """A row of the table, with the peer's gap from our values. None if it is not installed."""
    model, points = case.model, case.points()
    request = {
        "equations": case.equations,
        "shocks": case.shocks,
        "observed": case.observed,
        "data": model.data[list(case.observed)].to_numpy().tolist(),
        "points": [case.completed(point) for point in points],
    }
    with subprocess.Popen([python, WORKER, peer], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as worker:
        began = time.perf_counter()
        if (found := ask(worker, request)) is None:
            print(f"Skipped {case.name}. {peer} is not installed: {python} -m pip install {peer}")
            return None
        setup = time.perf_counter() - began
        reached = np.array([model.loglike(at, likelihood="exact", presample=found["presample"]) for at in points])
        gap = np.abs(found["values"] / reached - 1).max()
        # A peer that starts its filter elsewhere need not agree, so its gap is only shown.
        if not gap <= TOLERANCE and not found["presample"]:
            raise SystemExit(f"{case.name}: {peer} reached {found['values']}, and nkdet {reached.tolist()}.")

        # The median round, since a machine's speed drifts between short timings.
        cycle = itertools.cycle(points)
        times = [
            (seconds(lambda: model.loglike(next(cycle), likelihood="exact"), 101), ask(worker, 0.2))
            for _ in range(ROUNDS)
        ]
    ours, theirs = sorted(times, key=lambda pair: pair[1] / pair[0])[ROUNDS // 2]
    periods = f", from period {found['presample'] + 1}" if found["presample"] else ""
    return [
        f"{case.name}, T = {len(model.data)}",
        f"{peer} {found['version']}",
        duration(ours),
        duration(theirs),
        f"{theirs / ours:.1f}",
        f"{gap:.0e}{periods}",
        duration(setup),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("python", help="the interpreter in which the peers are installed")
    options = parser.parse_args()
    rows = [compare(options.python, peer, case) for case in (new_keynesian(), medium_scale()) for peer in PEERS]
    headers = ["model", "peer", "nkdet's time", "peer's time", "ratio", "relative gap", "peer's start-up"]
    show([row for row in rows if row], headers)


if __name__ == "__main__":
    main()
