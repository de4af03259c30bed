"""From a system to a Dynare file."""

from __future__ import annotations

import itertools
import math
import re
import unicodedata
from collections.abc import Mapping
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from nkdet._kernels.tape import NEG, SUB
from nkdet._typing import Array
from nkdet.dynare.heteroskedastic import block_lines
from nkdet.exceptions import DataWarning, EstimationError, warn
from nkdet.formula.calculus import Leaf
from nkdet.formula.expression import INTERCEPT, Form, Key
from nkdet.formula.graph import ONE, PARAMETER, STEADY, ZERO
from nkdet.formula.printing import PRODUCT, texts
from nkdet.formula.system import System
from nkdet.solution.diffuse import FilterOptions
from nkdet.solution.shocks import covariance_values

RESERVED = frozenset(resources.files(__package__).joinpath("reserved.txt").read_text("ascii").split())
"""Words that Dynare or MATLAB will not take as a name, whatever their case."""

_SHAPES = {
    "norm": "normal_pdf",
    "gamma": "gamma_pdf",
    "beta": "beta_pdf",
    "invgamma": "inv_gamma2_pdf",
    "gengamma": "inv_gamma1_pdf",
    "uniform": "uniform_pdf",
    "weibull_min": "weibull_pdf",
}


class _Names:
    """Names that Dynare accepts, as close as possible to the user's."""

    def __init__(self) -> None:
        self.taken: set[str] = set()
        self.changed: dict[str, str] = {}

    def __call__(self, name: str) -> str:
        def spell(character: str) -> str:
            words = unicodedata.name(character, "").lower().replace("lamda", "lambda").split()
            return words[-1] if words[:1] == ["greek"] else character

        plain = unicodedata.normalize("NFKD", "".join(map(spell, name)))
        safe = re.sub(r"[^A-Za-z0-9_]", "_", "".join(c for c in plain if not unicodedata.combining(c)))
        safe = safe if safe[0].isalpha() else f"v{safe}"
        while safe in self.taken or safe.lower() in RESERVED:
            safe += "_"
        self.taken.add(safe)
        if safe != name:
            self.changed[name] = safe
        return safe


def _timed(name: str, offset: int) -> str:
    return f"{name}({offset:+d})" if offset else name


class _Writer:
    def __init__(self, system: System, theta: Array, start: Array) -> None:
        system.require_complete()
        if system.exog:
            raise EstimationError(
                "Dynare cannot estimate with exogenous columns, and its varexo_det are foreseen, which these are not. "
                f"Write {', '.join(system.exog)} as a series with an equation of its own."
            )
        if system.is_mixed:
            raise EstimationError(
                "Dynare has no way to write Lubik and Schorfheide's M. Export the same equilibrium as a partition: "
                "model.with_sunspots(names).to_dynare(solution.to_partition(names))."
            )
        self.system, self.theta, self.start, self.names = system, theta, start, _Names()
        parameters, names = system.parameters, self.names
        self.series = {name: names(name) for name in system.series}
        self.parameters = {name: names(name) for i, name in enumerate(parameters.names) if i not in parameters.spreads}
        implied = system.fundamentals if system.declaration.shocks is None else ()
        self.shocks = {name: names(f"e_{name}" if name in implied else name) for name in system.shocks}
        self.disturbances = {name: names(f"u_{name}") for name in implied if system.declaration.errors != "iid"}
        # Farmer, Khramov and Nicolò, section 7: an expectation with a sunspot becomes a variable.
        self.beliefs = {system.forecasts[name]: names(name.replace(".", "_") + "s") for name in system.sunspots}

    def _term(self, key: Key) -> str:
        name, offset = key
        if name not in self.series:
            return _timed(self.shocks[name], offset)
        ahead = max((j for series, j in self.beliefs if series == name and j < offset), default=None)
        return (
            _timed(self.series[name], offset)
            if ahead is None
            else _timed(self.beliefs[name, ahead], offset - ahead - 1)
        )

    def _leaf(self, leaf: Leaf) -> str:
        kind, name, offset = leaf
        if kind == PARAMETER:
            return self.parameters[name]
        if kind == STEADY:
            return f"steady_state({self.series[name]})" if name in self.series else "0"
        return self._term((name, offset))

    def _factor(self, node: int) -> str:
        return texts(self.system.equations.graph, [node], self._leaf, PRODUCT)[0]

    def _with_steps(self, nodes: list[int], prefix: str) -> tuple[list[str], list[str]]:
        """The statements that name long parts of some nodes, and the nodes in terms of those."""
        steps: list[str] = []

        def named(text: str) -> str:
            steps.append(f"{prefix}{(name := self.names(f'step_{len(self.names.taken)}'))} = {text};")
            return name

        return steps, texts(self.system.equations.graph, nodes, self._leaf, name=named)

    def _sides(self) -> tuple[list[str], list[tuple[str, str]]]:
        """The local variables, and the two sides of each equation."""
        graph, steady = self.system.equations.graph, self.system.equations.steady
        if steady is not None:
            pairs = [
                graph.nodes[node][1:] if graph.nodes[node][0] == SUB else (node, ZERO)
                for node in steady.equations.values()
            ]
            steps, sides = self._with_steps([node for pair in pairs for node in pair], "# ")
            return steps, list(zip(sides[::2], sides[1::2], strict=True))
        found = []
        for form in self.system.equations.forms:
            first = next(key for key in form if key[0] in self.series)
            rest = {key: graph.apply(NEG, node) for key, node in form.items() if key != first}
            found.append((self._sum({first: form[first]}), self._sum(rest)))
        return [], found

    def steady_state(self) -> tuple[str, list[str]]:
        """The block that gives the steady state of nonlinear equations, and its lines."""
        if (steady := self.system.equations.steady) is None:
            return "", []
        beliefs = [f"{belief} = {self.series[name]};" for (name, _), belief in self.beliefs.items()]
        if steady.searched:
            found = steady.at(self.system.parameters.names, self.theta)
            return "initval", [*(f"{safe} = {_number(found[name])};" for name, safe in self.series.items()), *beliefs]
        steps, values = self._with_steps([steady.values[name] for name in self.series], "")
        own = [f"{safe} = {value};" for safe, value in zip(self.series.values(), values, strict=True)]
        return "steady_state_model", [*steps, *own, *(f"{name} = 0;" for name in self.disturbances.values()), *beliefs]

    def _sum(self, form: Form) -> str:
        graph, text = self.system.equations.graph, ""
        for key, node in form.items():
            negative = graph.nodes[node][0] == NEG or (graph.value(node) or 0) < 0
            node = graph.apply(NEG, node) if negative else node
            factors = [self._factor(node)] if node != ONE or key == INTERCEPT else []
            text += f" {'-' if negative else '+'} " + "*".join(
                factors + ([] if key == INTERCEPT else [self._term(key)])
            )
        return re.sub(r"^ (?:\+ |(-) )", lambda found: found[1] or "", text)

    def equations(self) -> list[str]:
        system, (lines, sides) = self.system, self._sides()
        for name, (left, *right) in zip(system.equations.names, sides, strict=True):
            if system.declaration.shocks is None:
                right.append(self.disturbances.get(name, self.shocks[name]))
            tag = re.sub(r"[^ -&(-~]", "_", name)
            lines += [f"[name='{tag}']", f"{left} = {' + '.join(filter(None, right)) or 0};"]
        for row, weights in zip(self.disturbances, system.persistence(tuple(self.disturbances)), strict=True):
            pairs = zip(weights.tolist(), self.disturbances.values(), strict=True)
            lagged = [f"{self._factor(node)}*{other}(-1)" for node, other in pairs if node != ZERO]
            lines.append(f"{self.disturbances[row]} = {' + '.join([*lagged, self.shocks[row]])};")
        for (key, belief), shock in zip(self.beliefs.items(), system.shocks[len(system.fundamentals) :], strict=True):
            lines.append(f"{self._term(key)} - {belief}(-1) = {self.shocks[shock]};")
        return lines

    def spreads(self, theta: Array) -> dict[str, tuple[str, float]]:
        """Each standard deviation and correlation, as Dynare's subject for it and its value."""
        system, parameters = self.system, self.system.parameters
        values = covariance_values(system.shocks, system.stacked.at(theta).sigma, False)
        values |= {parameters.names[i]: float(theta[i]) for i in parameters.spreads}
        subjects = {f"sigma.{name}": f"stderr {safe}" for name, safe in self.shocks.items()}
        subjects |= {f"me.{name}": f"stderr {self.series[name]}" for name in system.declaration.measurement_error}
        shocks = list(self.shocks.items())
        for (a, x), (b, y) in itertools.combinations(shocks, 2):
            is_held = f"cov.{a}.{b}" in parameters.position
            subjects |= {f"cov.{a}.{b}": f"var {x}, {y}"} if is_held else {f"corr.{a}.{b}": f"corr {x}, {y}"}
        return {name: (subject, values[name]) for name, subject in subjects.items()}

    def estimated(self, priors: Mapping[str, Any]) -> list[str]:
        parameters, spreads = self.system.parameters, self.spreads(self.start)
        free = parameters.labels(parameters.free)
        if any(name.startswith("chol.") for name in free):
            if priors:
                raise EstimationError(
                    "Dynare has no priors on a Cholesky factor. Pass priors={} to write the file without priors."
                )
            free = [name for name in free if not name.startswith("chol.")] + [
                name for name in spreads if name not in free and not name.startswith("me.")
            ]
        priors = {parameters.names[parameters.index(name, "priors")]: prior for name, prior in priors.items()}
        if priors and (missing := [name for name in free if name not in priors]):
            raise EstimationError(
                f"Dynare needs a prior for every free parameter, or for none. Add {', '.join(missing)}, or "
                f"pass priors={{}}."
            )
        lines = []
        for name in free:
            i = parameters.position.get(name)
            subject, start = spreads[name] if name in spreads else (self.parameters[name], self.start[i])
            numbers = (
                [start]
                if i is None or np.isinf([parameters.lower[i], parameters.upper[i]]).all()
                else [start, parameters.lower[i], parameters.upper[i]]
            )
            lines.append(
                ", ".join([subject, *map(_number, numbers), *(_prior(name, priors[name]) if priors else ())]) + ";"
            )
        return lines


def _number(value: Any) -> str:
    return repr(float(value)).removesuffix(".0").replace("inf", "Inf")


def _prior(name: str, prior: Any) -> list[str]:
    shape, (low, high) = _SHAPES.get(prior.dist.name), prior.support()
    if shape is None or (shape == "weibull_pdf" and low) or (shape == "inv_gamma1_pdf" and prior.args[1:2] != (-2,)):
        raise EstimationError(f"Dynare has no prior like that of '{name}'. Use one from nkdet.priors.")
    sd = (
        math.inf
        if shape.startswith("inv") and prior.args[0] <= (1 if shape == "inv_gamma1_pdf" else 2)
        else prior.std()
    )
    mean = prior.mean() - (low if shape.startswith("inv") else 0.0)
    limits = {"uniform_pdf": [low, high], "beta_pdf": [low, high], "normal_pdf": []}.get(shape, [low] if low else [])
    return [shape, *(["", ""] if shape == "uniform_pdf" else map(_number, (mean, sd))), *map(_number, limits)]


def _filter_options(options: FilterOptions, is_heteroskedastic: bool) -> str:
    """Dynare's `estimation` command takes them up."""
    start = options.initialization
    chosen: dict[str, float] = {"presample": options.presample, "heteroskedastic_filter": is_heteroskedastic}
    if start is not None and not isinstance(start, str):
        chosen |= {"lik_init": 2, "Harvey_scale_factor": start}
    return "\n".join(f"options_.{name} = {_number(value)};" for name, value in chosen.items() if value)


def write_model(
    whole: System, at: Array, starts: Array, priors: Mapping[str, Any], options: FilterOptions, index: pd.Index | None
) -> str:
    """The text of a file that solves the model `at` some values, and is ready to estimate it from `starts`.

    `index` has the periods of the data, if there are any.
    """
    (system, places), own = whole.regime(0, whole.sunspots), whole.parameters
    theta = at[places]
    writer = _Writer(system, theta, starts[places])
    changes = block_lines(whole, at, writer.shocks, index) if whole.has_breaks else []
    if held := [name for name in own.labels(own.free) if name in own.versions]:
        warn(f"Dynare cannot estimate {', '.join(held)}. The file holds each at its value in `params`.", DataWarning)
    priors = {name: prior for name, prior in priors.items() if name not in own.versions}

    def declaration(keyword: str, *groups: Mapping[Any, str]) -> str:
        names = [name for group in groups for name in group.values()]
        return f"{keyword} {' '.join(names)};" if names else ""

    def block(opening: str, lines: list[str]) -> str:
        return "\n".join([f"{opening};", *(f"    {line}" for line in lines), "end;"]) if lines else ""

    shocks = [
        f"var {subject.split()[1]}; stderr {_number(value)};"
        if subject.startswith("stderr")
        else f"{subject} = {_number(value)};"
        for subject, value in writer.spreads(theta).values()
        if value or subject.startswith("stderr")
    ]
    renamed = ", ".join(f"{name!a} is {safe}" for name, safe in writer.names.changed.items())
    observed = {name: writer.series[name] for name in system.observed}
    variables = declaration("var", writer.series, writer.disturbances, writer.beliefs)
    comments = ["// Written by nkdet."]
    if renamed:
        comments.append(f"// Names: {renamed}.")
    steady = system.equations.steady
    if steady and (logs := [safe for name, safe in writer.series.items() if name in steady.logs]):
        comments.append(f"// These variables are logs: {' '.join(logs)}.")
    if system.declaration.demean:
        way = "measure the series from their steady state, and use" if steady else "estimate it with"
        comments.append(f"// nkdet demeans the data of this model: {way} prefilter=1.")
    sections = [
        "\n".join(comments),
        "\n".join(
            filter(
                None, [variables, declaration("varexo", writer.shocks), declaration("parameters", writer.parameters)]
            )
        ),
        "\n".join(
            f"{safe} = {_number(theta[system.parameters.position[name]])};" for name, safe in writer.parameters.items()
        ),
        block("model" if steady else "model(linear)", writer.equations()),
        block(*writer.steady_state()),
        declaration("varobs", observed),
        block("shocks", shocks),
        block("heteroskedastic_shocks", changes),
        block("estimated_params", writer.estimated(priors)),
        _filter_options(options, bool(changes)),
        "" if system.declaration.check_steady_state else "steady(nocheck);",
        "stoch_simul(order=1, irf=20, nograph);",
    ]
    return "\n\n".join(filter(None, sections)) + "\n"
