"""The parameter vector: what the equations name, and what the disturbances add."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from nkdet._typing import Array
from nkdet.exceptions import EstimationError, FormulaError, suggest
from nkdet.formula.declaration import LUBIK_SCHORFHEIDE, Declaration, default_start, read_values
from nkdet.formula.equations import Equations

_SPREAD = ("sigma", "corr", "cov", "chol", "me", "angle", "scale")
_HINTS = {
    "ar": "The `ar.` parameters need errors='ar1' (ar.y) or errors='var1' (ar.y.pi).",
    "chol": "The `chol.` parameters need error_cov='cholesky'.",
    "M": "The `M.` parameters need with_sunspots(form='lubik_schorfheide').",
    "news": "The `news.` parameters name a sunspot and an exogenous column, as in news.eta_pi.oil.",
    "me": "The `me.` parameters need `measurement_error`.",
}


class _Entry(NamedTuple):
    kind: str
    start: float
    low: float = -math.inf
    high: float = math.inf


@dataclass(frozen=True)
class Parameters:
    """All parameters, free and fixed. `values` holds the start of the one and the value of the other.

    `kinds` says what each is: "structural", "ar", "sigma", "corr", "cov", "chol", "me", "M", "news", "angle" or
    "scale". `unset` lists the structural parameters that were given no value, whose entry of `values` only serves to
    start a search. `versions` maps each that a break adds to its plain name, and to the first regime in which it holds.
    """

    names: tuple[str, ...]
    kinds: tuple[str, ...]
    values: Array
    lower: Array
    upper: Array
    free: Array
    given: frozenset[str]
    aliases: Mapping[str, str]
    calibration: Mapping[str, float]
    versions: Mapping[str, tuple[str, int]] = field(default_factory=dict)

    @functools.cached_property
    def position(self) -> dict[str, int]:
        """The index of each name, other spellings included."""
        position = {name: i for i, name in enumerate(self.names)}
        return position | {alias: position[name] for alias, name in self.aliases.items() if name in position}

    @functools.cached_property
    def coefficients(self) -> Array:
        """The free parameters that belong neither to the covariance of the shocks nor to the sunspots' news."""
        return np.array([i for i in self.free if self.kinds[i] not in (*_SPREAD, "news")], dtype=np.int64)

    @functools.cached_property
    def spreads(self) -> list[int]:
        """The parameters, free or fixed, of the covariance of the shocks."""
        return [i for i, kind in enumerate(self.kinds) if kind in _SPREAD]

    @functools.cached_property
    def unset(self) -> list[str]:
        """The structural parameters that were given no value."""
        pairs = zip(self.names, self.kinds, strict=True)
        return [name for name, kind in pairs if kind == "structural" and name not in self.given]

    def plain_name(self, name: str) -> str:
        """A name without its break's date."""
        return self.versions.get(name, (name,))[0]

    def labels(self, indices: Any) -> list[str]:
        """The names at some indices."""
        return [self.names[i] for i in indices]

    def index(self, name: str, option: str) -> int:
        """The index of a name that the user passed in `option`."""
        if name not in self.position:
            raise FormulaError(
                f"`{option}` names '{name}', which is not a parameter.{suggest(name, self.names)} "
                f"The parameters are {', '.join(self.names)}."
            )
        return self.position[name]

    def vector(self, overrides: Any, option: str = "params", base: Array | None = None) -> Array:
        """`base` (by default the start values) with a mapping of overrides."""
        theta = (self.values if base is None else base).copy()
        for name, value in read_values(option, overrides).items():
            index = self.index(name, option)
            self._check_domain(index, value)
            theta[index] = value
        return theta

    def point(self, overrides: Any, optional: Any = ()) -> Array:
        """Like `vector`, but every structural parameter outside `optional` must have been given a value."""
        theta = self.vector(overrides)
        named = {*optional, *(() if overrides is None else overrides.keys())}
        if missing := [name for name in self.unset if name not in named]:
            raise FormulaError(
                f"No value was given for {', '.join(missing)}. Pass one, as in params={{'{missing[0]}': 0.5}}."
            )
        return theta

    def calibrated(self, overrides: Any, optional: Any = ()) -> Array:
        """Like `point`, but from a Dynare file's calibration where that differs from the start."""
        given = {
            self.names[self.index(name, "params")]: value for name, value in read_values("params", overrides).items()
        }
        return self.point({**self.calibration, **given}, optional)

    def start(self, overrides: Any) -> Array:
        """Like `vector`, for the start of a search: only free parameters, inside their bounds."""
        if overrides is None:
            return self.values.copy()
        theta = self.vector(overrides, "start")
        for index in np.flatnonzero(theta != self.values):
            if index not in self.free:
                raise EstimationError(
                    f"`start` moves '{self.names[index]}', which is fixed. Change it in `fixed`, or free it."
                )
        self.check_bounds(theta, EstimationError)
        return theta

    def check_bounds(self, theta: Array, error: type[Exception]) -> None:
        """Refuse a start outside its bounds."""
        for i in self.free:
            if not self.lower[i] <= theta[i] <= self.upper[i]:
                raise error(
                    f"The start value {theta[i]:g} of '{self.names[i]}' is outside its bounds "
                    f"({self.lower[i]:g}, {self.upper[i]:g}). Move the start inside them, or widen `bounds`."
                )

    def _check_domain(self, index: int, value: float) -> None:
        kind = self.kinds[index]
        if (kind in ("sigma", "me") and value < 0) or (kind == "corr" and abs(value) > 1):
            rule = "a correlation lies between -1 and 1" if kind == "corr" else "a standard deviation is not negative"
            raise FormulaError(f"'{self.names[index]}' is given the value {value:g}, but {rule}.")


def loading_names(fundamentals: tuple[str, ...], sunspots: tuple[str, ...]) -> list[list[str]]:
    """The parameters in Lubik and Schorfheide's M, a row for each sunspot."""
    rows = ["M"] if len(sunspots) == 1 else [f"M.{sunspot}" for sunspot in sunspots]
    return [[f"{row}.{shock}" for shock in fundamentals] for row in rows]


def _generated(declaration: Declaration, shocks: tuple[str, ...], named: set[str]) -> dict[str, _Entry]:
    fundamental = shocks[: len(shocks) - len(declaration.sunspots)]
    entries = {}
    if declaration.errors == "ar1":
        entries = {f"ar.{row}": _Entry("ar", 0.0, -0.999, 0.999) for row in fundamental}
    elif declaration.errors == "var1":
        entries = {f"ar.{row}.{column}": _Entry("ar", 0.0) for row in fundamental for column in fundamental}
    news = [f"news.{sunspot}.{column}" for sunspot in shocks[len(fundamental) :] for column in declaration.exog]
    entries |= {name: _Entry("news", 0.0) for name in news if name in named and declaration.form != LUBIK_SCHORFHEIDE}
    independent = {}
    if declaration.form == LUBIK_SCHORFHEIDE:
        shocks, sunspots = fundamental, shocks[len(fundamental) :]
        independent = {name: _Entry("M", 0.0) for row in loading_names(shocks, sunspots) for name in row}
        independent |= {f"sigma.{sunspot}": _Entry("sigma", 1.0, 0.0) for sunspot in sunspots}
    if declaration.error_cov == "cholesky":
        for i, row in enumerate(shocks):
            entries |= {f"chol.{row}.{column}": _Entry("chol", float(row == column)) for column in shocks[: i + 1]}
    else:
        entries |= {f"sigma.{shock}": _Entry("sigma", 1.0, 0.0) for shock in shocks}
        for i, first in enumerate(shocks):
            for second in shocks[i + 1 :]:
                name = f"corr.{first}.{second}"
                if f"cov.{first}.{second}" in named:
                    entries[f"cov.{first}.{second}"] = _Entry("cov", 0.0)
                elif declaration.error_cov == "full" or second not in fundamental or name in named:
                    entries[name] = _Entry("angle", 0.0) if declaration.angles else _Entry("corr", 0.0, -1.0, 1.0)
    entries |= {f"scale.{shock}": _Entry("scale", 1.0, 0.0) for shock in shocks if f"scale.{shock}" in named}
    return entries | independent | {f"me.{name}": _Entry("me", 0.1, 0.0) for name in declaration.measurement_error}


def build_parameters(declaration: Declaration, equations: Equations, shocks: tuple[str, ...]) -> Parameters:
    """The parameters of a model whose innovations are `shocks`."""
    aliases = {f"corr.{b}.{a}": f"corr.{a}.{b}" for i, a in enumerate(shocks) for b in shocks[i + 1 :]}
    params, fixed, bounds = (
        {aliases.get(name, name): value for name, value in option.items()}
        for option in (declaration.params, declaration.fixed, declaration.bounds)
    )
    if len({*params, *fixed}) < len(declaration.params) + len(declaration.fixed):
        raise FormulaError("A correlation is declared twice, once with its shocks in each order. Keep one.")
    entries = {name: _Entry("structural", 0.1 if "." in name else 0.5) for name in equations.parameters}
    generated = _generated(declaration, shocks, {*params, *fixed})
    if clash := sorted(entries.keys() & generated.keys()):
        raise FormulaError(f"'{clash[0]}' is the name of a generated parameter. Rename it in the equations.")
    referred = equations.graph.parameters(
        [*equations.derived.values(), *(n for form in equations.forms for n in form.values())]
    )
    for name in {*referred, *equations.derived} - entries.keys() - generated.keys():
        if name.startswith("ar."):
            raise FormulaError(f"The model has no parameter '{name}'.{suggest(name, generated)} {_HINTS['ar']}")
    entries |= {name: entry for name, entry in generated.items() if name not in equations.derived}
    for option, declared in (("params", params), ("fixed", fixed), ("bounds", bounds)):
        for name in declared:
            if name not in entries:
                hint = _HINTS.get(name.partition(".")[0] if "." in name else "", "Remove it, or use it.")
                raise FormulaError(
                    f"The parameter '{name}' in `{option}` is unused: no equation depends on it."
                    f"{suggest(name, entries.keys() - declared.keys())} {hint}"
                )

    # Declared names keep their declared order, in the places that those names take by default.
    queue = iter(params)
    names = tuple(next(queue) if name in params else name for name in entries)
    given: dict[str, Any] = {
        name: value
        for source in (equations.parameters, params, fixed)
        for name, value in source.items()
        if value is not None
    }
    rows = []
    for name in names:
        entry = entries[name]
        pair: Any = bounds.get(name, (entry.low, entry.high))
        low, high = -math.inf if pair[0] is None else pair[0], math.inf if pair[1] is None else pair[1]
        if entry.kind in _SPREAD:
            low, high = max(low, entry.low), min(high, entry.high)
        rows.append((given.get(name, default_start(entry.start, low, high)), low, high))
    values, lower, upper = (column.copy() for column in np.array(rows, dtype=float).reshape(-1, 3).T)
    free = np.array([i for i, name in enumerate(names) if name not in fixed], dtype=np.int64)
    kinds = tuple(entries[name].kind for name in names)
    calibration = {
        name: value for name, value in declaration.calibration.items() if name in names and name not in fixed
    }
    parameters = Parameters(names, kinds, values, lower, upper, free, frozenset(given), aliases, calibration)
    parameters.vector(given)
    parameters.check_bounds(values, FormulaError)
    return parameters
