"""Everything the user declares about a model, checked for shape."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from nkdet.exceptions import FormulaError
from nkdet.storage.codec import stored

FormulaLike = str | Sequence[str] | Mapping[str, str]
Bound = tuple[float | None, float | None]
PARTITION, LUBIK_SCHORFHEIDE = "partition", "lubik_schorfheide"


@stored("break", "start stop names freq")
@dataclass(frozen=True)
class Break:
    """Parameters that take new values from the period `start` on, and up to but not in `stop` if there is one.

    Periods are the ordinals of dates of this `freq`, or without one row numbers. A name may end in `*`.
    """

    start: int
    stop: int | None
    names: tuple[str, ...]
    freq: str | None


@stored(
    "declaration",
    "formula params fixed bounds errors error_cov shocks latent measurement_error sunspots demean exog form centre "
    "linearize steady_state variables calibration check_steady_state offsets breaks sunspots_by_regime dropped",
    leave_out="angles",
)
@dataclass(frozen=True)
class Declaration:
    """The arguments of `LREModel.from_formula`, less the data. A start of None was not given.

    `sunspots`, `form` and `centre` come from `with_sunspots`. In Lubik and Schorfheide's form the forecast errors in
    `sunspots` serve only to solve the model.

    `breaks` come from `with_breaks`. The sunspots then act in whichever regimes are indeterminate, unless
    `sunspots_by_regime` says which act in each. With `angles`, which only a search uses, each `corr.` is an angle.

    With `offsets`, the mean of each demeaned series is estimated, as a distance from its sample mean. The terms in
    the exogenous columns `dropped` are taken out of the equations.

    Three come from a Dynare file. `variables` orders the series, and lets a declared name go unused.
    `calibration` holds the values at which to solve, where they are not those from which to estimate.
    """

    formula: tuple[tuple[str | None, str], ...]
    params: dict[str, float | None]
    fixed: dict[str, float]
    bounds: dict[str, Bound]
    errors: str = "iid"
    error_cov: str = "diagonal"
    shocks: tuple[str, ...] | None = None
    latent: tuple[str, ...] = ()
    measurement_error: tuple[str, ...] = ()
    sunspots: tuple[str, ...] = ()
    demean: bool = True
    exog: dict[str, float | None] = field(default_factory=dict)
    form: str = PARTITION
    centre: str | None = None
    linearize: str | dict[str, str] | None = None
    steady_state: dict[str, str | float] = field(default_factory=dict)
    variables: tuple[str, ...] | None = None
    calibration: dict[str, float] = field(default_factory=dict)
    check_steady_state: bool = True
    offsets: bool = False
    breaks: tuple[Break, ...] = ()
    sunspots_by_regime: tuple[tuple[str, ...], ...] | None = None
    angles: bool = False
    dropped: tuple[str, ...] = ()

    @property
    def has_means(self) -> bool:
        """Whether the data, as the estimators get them, may have other means than zero."""
        return self.offsets or not self.demean

    def __post_init__(self) -> None:
        for option, choices in (("errors", ("iid", "ar1", "var1")), ("error_cov", ("diagonal", "full", "cholesky"))):
            if (value := getattr(self, option)) not in choices:
                raise FormulaError(f"{option} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
        if self.shocks is not None and self.errors != "iid":
            raise FormulaError(
                f"errors={self.errors!r} applies to the disturbances that equations have when `shocks` is "
                "not given. Drop `shocks`, or write the process as a latent series: g = rho_g*L.g + e_g."
            )
        if self.steady_state and self.linearize is None:
            raise FormulaError("`steady_state` belongs to nonlinear equations. Pass linearize='log' or 'level' too.")
        roles: dict[str, str] = {}
        for role in ("params", "fixed", "latent", "shocks", "exog"):
            for name in getattr(self, role) or ():
                if roles.setdefault(name, role) != role:
                    raise FormulaError(f"'{name}' is in both `{roles[name]}` and `{role}`. Keep it in one.")


def read_formula(formula: FormulaLike) -> tuple[tuple[str | None, str], ...]:
    """(equation name or None, text) for each piece of a formula."""
    pieces: list[tuple[str | None, Any]]
    if isinstance(formula, Mapping):
        pieces = [(str(name), text) for name, text in formula.items()]
    elif isinstance(formula, list | tuple):
        pieces = [(None, text) for text in formula]
    else:
        pieces = [(None, formula)]
    if not all(isinstance(text, str) for _, text in pieces):
        raise FormulaError("The formula must be a string, a list of strings, or a dict from name to string.")
    return tuple(pieces)


def read_names(option: str, names: Iterable[str] | str | None) -> tuple[str, ...]:
    """A list of distinct names. One name may stand alone."""
    if names is None:
        return ()
    listed = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    for name in listed:
        if not isinstance(name, str) or not name:
            raise FormulaError(f"`{option}` takes names, not {name!r}.")
        if listed.count(name) > 1:
            raise FormulaError(f"`{option}` names '{name}' twice.")
    return tuple(listed)


def read_values(option: str, values: Any) -> dict[str, float]:
    """A mapping or Series from names to finite numbers."""
    if values is None:
        return {}
    if not hasattr(values, "items"):
        raise FormulaError(f"`{option}` must map names to numbers, as in {{'beta': 0.99}}.")
    for name, value in values.items():
        if not isinstance(value, numbers.Real) or not math.isfinite(value):
            raise FormulaError(f"`{option}` gives '{name}' the value {value!r}. It must be a finite number.")
    return {str(name): float(value) for name, value in values.items()}


def read_params(params: Any) -> dict[str, float | None]:
    """Free parameters, with or without start values."""
    if not hasattr(params, "items"):
        return dict.fromkeys(read_names("params", params))
    given = read_values("params", {name: value for name, value in params.items() if value is not None})
    return {str(name): given.get(name) for name, _ in params.items()}


def read_exog(exog: Any) -> dict[str, float | None]:
    """Exogenous columns, each with the persistence that agents expect of it, or None to take that from the data."""
    if not isinstance(exog, Mapping):
        if hasattr(exog, "shape") and not all(isinstance(name, str) for name in getattr(exog, "values", exog)):
            raise FormulaError("`exog` takes the names of columns, as in exog=['d']. Put their values in `data`.")
        return dict.fromkeys(read_names("exog", exog))
    given = read_values("exog", {name: value for name, value in exog.items() if value is not None})
    for name, persistence in given.items():
        if abs(persistence) > 1:
            raise FormulaError(f"`exog` gives '{name}' the persistence {persistence:g}. It must lie between -1 and 1.")
    return {name: given.get(name) for name in read_names("exog", list(exog))}


def read_linearize(linearize: Any) -> str | dict[str, str] | None:
    """Either "log" or "level", for all the series or for some by name."""
    for way in linearize.values() if isinstance(linearize, Mapping) else () if linearize is None else [linearize]:
        if not isinstance(way, str) or way not in ("log", "level"):
            raise FormulaError(f"`linearize` must be 'log' or 'level', or map series to those, not {way!r}.")
    return {str(name): way for name, way in linearize.items()} if isinstance(linearize, Mapping) else linearize


def read_steady_state(entries: Any) -> dict[str, str | float]:
    """Expressions as they are, and numbers from which to search."""
    if entries is not None and not hasattr(entries, "items"):
        raise FormulaError("`steady_state` must map series to expressions or numbers, as in {'R': '1/beta', 'k': 10}.")
    given = {} if entries is None else dict(entries.items())
    starts = read_values("steady_state", {name: value for name, value in given.items() if not isinstance(value, str)})
    return {str(name): starts.get(name, value) for name, value in given.items()}


def read_bounds(bounds: Mapping[str, Any] | None) -> dict[str, Bound]:
    """(low, high) pairs, either of which may be None."""
    if bounds is not None and not isinstance(bounds, Mapping):
        raise FormulaError("`bounds` must map names to (low, high), as in {'rho': (0, 1)}.")
    found: dict[str, Bound] = {}
    for name, pair in (bounds or {}).items():
        try:
            low, high = (None if end is None else float(end) for end in pair)
        except (TypeError, ValueError):
            raise FormulaError(f"The bounds of '{name}' must be (low, high), not {pair!r}.") from None
        if not (-math.inf if low is None else low) < (math.inf if high is None else high):
            raise FormulaError(
                f"The bounds of '{name}' are {pair!r}: low must be below high. To hold a parameter at one "
                "value, put it in `fixed`."
            )
        found[name] = (low, high)
    return found


def default_start(usual: float, low: float, high: float) -> float:
    """The usual start, or one inside the bounds."""
    if low < usual < high:
        return usual
    if math.isfinite(high - low):
        return 0.5 * (low + high)
    return low + 0.5 * max(abs(low), 1.0) if math.isfinite(low) else high - 0.5 * max(abs(high), 1.0)
