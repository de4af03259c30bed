"""The half of python_peers.py that runs in the peers' interpreter, which need not have nkdet.

It reads lines of JSON. The first is a model, answered by the log-likelihood at each of its points, or by null if the
peer is not installed. Each later one is a number of seconds to spend, answered by the median time of an evaluation.
"""

from __future__ import annotations

import importlib.metadata
import importlib.util
import itertools
import json
import os
import re
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

Loglike = Callable[[np.ndarray], float]


@dataclass
class Model:
    """Equations in nkdet's notation, with one lead or lag at most. A parameter vector is in the order of `values`."""

    equations: list[str]
    shocks: list[str]
    observed: dict[str, str]
    data: np.ndarray
    values: dict[str, float]

    @property
    def variables(self) -> list[str]:
        return [equation.split()[0] for equation in self.equations]

    @property
    def parameters(self) -> dict[str, float]:
        """Prefixed, because names such as beta mean something to SymPy."""
        return {f"p_{name}": value for name, value in self.values.items()}

    @property
    def measurements(self) -> dict[str, str]:
        """The right-hand side for each observed series."""
        return {
            f"obs_{name}": f"mean_{name} + {deviation}" if f"mean_{name}" in self.values else deviation
            for name, deviation in self.observed.items()
        }

    def lagged(self) -> list[str]:
        return sorted(set(re.findall(r"L\.(\w+)", " ".join([*self.equations, *self.observed.values()]))))

    def spell(self, text: str, lag: str, now: str, lead: str) -> str:
        """Text in a peer's notation, given its templates for a variable at the three dates."""

        def word(match: re.Match[str]) -> str:
            if match[2] in self.values:
                return f"p_{match[2]}"
            return {"L.": lag, None: now, "F.": lead}[match[1]].format(f"v_{match[2]}")

        return re.sub(r"\b([LF]\.)?([A-Za-z]\w*)", word, text)


def dsgelab(model: Model) -> tuple[Loglike, Loglike, int]:
    """EstimationProblem.log_likelihood, with exact derivatives and the steady state in closed form."""
    import dsgelab as peer

    def spell(text: str) -> str:
        return model.spell(text, "{}(-1)", "{}", "{}(+1)")

    equations = [*map(spell, model.equations), *(f"{name} = {spell(rhs)}" for name, rhs in model.measurements.items())]
    source = f"""
        var {spell(" ".join(model.variables))} {" ".join(model.measurements)};
        varexo {spell(" ".join(model.shocks))};
        parameters {" ".join(model.parameters)};
        {" ".join(f"{name} = {value};" for name, value in model.parameters.items())}
        model(linear); {"; ".join(equations)}; end;
    """
    read = peer.from_mod(source)
    zeros = dict.fromkeys([*read.model.states, *read.model.jumps], 0.0)

    def steady_state(params: dict[str, float]) -> Any:
        means = {f"obs_{name}": params.get(f"p_mean_{name}", 0.0) for name in model.observed}
        return peer.analytic_steady_state(read.model, params, zeros | means)

    problem = peer.EstimationProblem(
        read.model,
        model.data,
        read.params,
        list(model.measurements),
        cov={spell(shock): 1.0 for shock in model.shocks},
        transforms="level",
        steady_fn=steady_state,
        init="stationary",
        free=[name.replace("p_sd_", "stderr v_") for name in model.parameters],
    )
    return problem.log_likelihood, problem.log_likelihood, 0


def symbolic_dsge(model: Model) -> tuple[Loglike, Loglike, int]:
    """Estimator.loglik, which runs the compiled filter and keeps no history.

    It has no stationary start, and so is spared that work. The value checked is that of the second half of the sample
    given the first. By then a small model has forgotten the start, but not one that sees only growth rates.
    """
    from SymbolicDSGE import DSGESolver, ModelParser
    from SymbolicDSGE.estimation import Estimator

    def spell(text: str) -> str:
        return model.spell(text, "{}_lag(t)", "{}(t)", "{}(t+1)").replace("^", "**")

    # A shock must move one state alone. That is its AR(1) where it has one to itself, and otherwise white noise.
    words = re.findall(r"\w+", " ".join(model.equations))
    equations, moved, lagged = [], {}, model.lagged()
    for equation in model.equations:
        ar = re.fullmatch(r"(\w+) = (\w+)\*L\.\1 \+ (\w+)", equation)
        if ar and ar[3] in model.shocks and words.count(ar[3]) == 1:
            equations.append(spell(f"F.{ar[1]} = {ar[2]}*{ar[1]}") + f" + {ar[3]}")
            moved[ar[3]] = ar[1]
            lagged.remove(ar[1])
        else:
            # Only a state may stand alone on the left at t + 1, and a lead never does here.
            equations.append(spell(equation))
    noise = [shock for shock in model.shocks if shock not in moved]
    equations += [f"v_{shock}(t+1) = {shock}" for shock in noise]
    equations += [f"v_{name}_lag(t+1) = v_{name}(t)" for name in lagged]
    variables = [f"v_{name}" for name in model.variables + noise] + [f"v_{name}_lag" for name in lagged]
    observed = list(model.measurements)
    config = {
        "name": "timed",
        "variables": variables,
        "constrained": dict.fromkeys(variables, False),
        "parameters": list(model.parameters),
        "shock_map": {shock: f"v_{moved.get(shock, shock)}" for shock in model.shocks},
        "observables": observed,
        "equations": {
            "model": equations,
            "constraint": {},
            "observables": {name: spell(rhs) for name, rhs in model.measurements.items()},
        },
        "calibration": {
            "parameters": model.parameters,
            "shocks": {"std": {shock: f"p_sd_{shock}" for shock in model.shocks}},
        },
        "kalman": {"y": observed, "P0": {"mode": "eye", "scale": 1.0}},
    }
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "timed.yaml").write_text(json.dumps(config))
        solver = DSGESolver(*ModelParser(Path(folder, "timed.yaml")).get_all())
    compiled, presample = solver.compile(), len(model.data) // 2
    options = {"estimated_params": list(model.parameters), "R": np.zeros((len(observed), len(observed)))}
    whole, first = (
        Estimator(solver=solver, compiled=compiled, y=y, **options) for y in (model.data, model.data[:presample])
    )
    return whole.loglik, lambda theta: whole.loglik(theta) - first.loglik(theta), presample


def geconpy(model: Model) -> tuple[Loglike, Loglike, int]:
    """The compiled log-density of its PyMC model under flat priors, without the optional checks or a gradient."""
    import gEconpy as peer
    import pymc

    def spell(text: str) -> str:
        return model.spell(text, "{}[-1]", "{}[]", "E[][{}[1]]")

    # A shock cannot be lagged, but a variable that equals it can.
    copied = [shock for shock in model.shocks if shock in model.lagged()]
    equations = [re.sub(r"L\.(e_\w+)", r"L.copy_\1", equation) for equation in model.equations]
    equations += [f"copy_{shock} = {shock}" for shock in copied]
    calibration = {name: value for name, value in model.parameters.items() if not name.startswith("p_sd_")}
    source = f"""
        options {{ linear = True; }};
        block STEADY_STATE {{ identities {{ {" ".join(f"v_{line.split()[0]}[ss] = 0;" for line in equations)} }}; }};
        block MODEL {{
            identities {{ {"; ".join(map(spell, equations))}; }};
            shocks {{ {spell(", ".join(model.shocks))}; }};
            calibration {{ {" ".join(f"{name} = {value};" for name, value in calibration.items())} }};
        }};
    """
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "timed.gcn").write_text(source)
        space = peer.statespace_from_gcn(Path(folder, "timed.gcn"), verbose=False, on_unused_parameters="ignore")
    space.configure(
        list(model.measurements),
        observation_equations={name: spell(rhs) for name, rhs in model.measurements.items()},
        solver="cycle_reduction",
        tol=1e-9,
        verbose=False,
    )
    with pymc.Model(coords=space.coords) as posterior:
        theta = pymc.Flat("theta", shape=len(model.parameters))
        for position, name in enumerate(model.parameters):
            pymc.Deterministic(name.replace("p_sd_", "sigma_v_"), theta[position])
        space.build_statespace_graph(model.data, cov_jitter=0.0, add_norm_check=False)
    compiled = posterior.compile_fn(posterior.logp(), point_fn=False, mode="NUMBA")
    compiled.trust_input = True
    # Its filter counts log(2 pi) once a period, and not once a value.
    constant = 0.5 * np.log(2 * np.pi) * (model.data.size - len(model.data))
    return compiled, lambda theta: compiled(theta) - constant, 0


# Each gives the function to time, the function to check, and how many periods the latter leaves out.
PEERS = {"dsgelab": dsgelab, "SymbolicDSGE": symbolic_dsge, "gEconpy": geconpy}


def median_seconds(loglike: Loglike, points: list[np.ndarray], budget: float) -> float:
    times: list[float] = []
    for point in itertools.cycle(points):
        began = time.perf_counter()
        float(loglike(point))
        times.append(time.perf_counter() - began)
        if len(times) % len(points) == 0 and sum(times) > budget:
            break
    return statistics.median(times)


def main(peer: str) -> None:
    # Whatever a peer prints goes to stderr, so that stdout carries the answers alone.
    answers = os.fdopen(os.dup(1), "w", buffering=1)
    os.dup2(2, 1)
    request = json.loads(input())
    if importlib.util.find_spec(peer) is None:
        print("null", file=answers)
        return
    values = request.pop("points")
    points = [np.array(list(point.values()), dtype=float) for point in values]
    timed, checked, presample = PEERS[peer](Model(**request | {"data": np.array(request["data"])}, values=values[0]))
    found = {"version": importlib.metadata.version(peer), "presample": presample}
    print(json.dumps(found | {"values": [float(checked(point)) for point in points]}), file=answers)
    for line in sys.stdin:
        print(median_seconds(timed, points, float(line)), file=answers)


if __name__ == "__main__":
    main(sys.argv[1])
