"""A model's regimes: when each starts, and what each parameter is called in it."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.exceptions import FormulaError, suggest
from nkdet.formula.declaration import Break, Declaration, default_start
from nkdet.formula.equations import Equations
from nkdet.formula.parameters import Parameters


def date_label(ordinal: int, freq: str | None) -> str:
    """A period as it ends a parameter's name: 1979Q3, 1979M10, 1979 or a row number."""
    if freq is None:
        return str(ordinal)
    period = pd.Period(ordinal=ordinal, freq=freq)
    return f"{period.year}M{period.month:02}" if freq == "M" else str(period)


def in_words(one: Break) -> str:
    """Its date, or its window."""
    first = date_label(one.start, one.freq)
    return first if one.stop is None else f"{first}-{date_label(one.stop - 1, one.freq)}"


def breaks_in_words(breaks: Iterable[Break]) -> str:
    """Each with its parameters."""
    return "; ".join(f"{in_words(one)}: {', '.join(one.names)}" for one in sorted(breaks, key=lambda one: one.start))


def named_by(one: Break, parameters: Parameters) -> list[str]:
    """The parameters that a break changes. `*` alone stands for all that are free."""
    stems = tuple(name[:-1] for name in one.names if name.endswith("*") and name != "*")
    listed = {parameters.position.get(name) for name in one.names} | set(parameters.free if "*" in one.names else ())
    return [name for i, name in enumerate(parameters.names) if i in listed or name.startswith(stems)]


def starts_of(breaks: Iterable[Break]) -> tuple[int, ...]:
    """The first period of each regime but the first."""
    return tuple(sorted({period for one in breaks for period in (one.start, one.stop) if period is not None}))


@dataclass(frozen=True)
class Timeline:
    """A regime begins at each of `starts`, and the first before those. A model without breaks has that one alone.

    `names` gives each regime's name for every plain parameter that acts in it. Regimes with the same coefficients on
    the series, and so the same roots, share a number in `eras`.
    """

    starts: tuple[int, ...] = ()
    freq: str | None = None
    names: tuple[dict[str, str], ...] = ({},)
    eras: tuple[int, ...] = (0,)

    def __len__(self) -> int:
        return len(self.names)

    def regimes(self, first: int, count: int) -> Array:
        """The regime of each of `count` periods from the `first`."""
        return np.searchsorted(self.starts, np.arange(first, first + count), side="right").astype(np.int64)

    def label(self, regime: int) -> str:
        """When a regime is, in words."""
        when = date_label(self.starts[max(regime - 1, 0)], self.freq)
        return f"{'from' if regime else 'before'} {'row ' * (self.freq is None)}{when}"

    def alike(self, plain: Collection[str]) -> tuple[int, ...]:
        """For each regime, the first that has the same version of each of these parameters."""
        keys = [[names.get(name) for name in plain] for names in self.names]
        return tuple(keys.index(key) for key in keys)


def parameters_on(equations: Equations, series_only: bool) -> set[str]:
    """Those in the equations' coefficients, or only in the coefficients on the series."""
    terms = [term for form in equations.forms for term in form.items()]
    return equations.graph.parameters(node for (name, _), node in terms if name in equations.series or not series_only)


def _in_force(breaks: Sequence[Break], period: int) -> Break | None:
    """A window wins over a lasting change, and a later change over an earlier."""
    begun = [one for one in breaks if one.start <= period < (math.inf if one.stop is None else one.stop)]
    return max(begun, key=lambda one: (one.stop is not None, one.start), default=None)


def build_timeline(
    declaration: Declaration, equations: Equations, plain: Parameters, acting: Mapping[str, Sequence[bool]]
) -> Timeline:
    """`acting` says where each sunspot parameter acts, if sunspots are given by regime. Each era then has its own."""
    breaks, freq = declaration.breaks, declaration.breaks[0].freq
    starts, changed = starts_of(breaks), [named_by(one, plain) for one in breaks]
    names = tuple(dict[str, str]() for _ in range(len(starts) + 1))
    for name in plain.names:
        own = [one for one, listed in zip(breaks, changed, strict=True) if name in listed]
        for regime, one in zip(names, [None, *(_in_force(own, start) for start in starts)], strict=True):
            regime[name] = name if one is None else f"{name}.{date_label(one.start, freq)}"
    eras = Timeline(starts, freq, names).alike(parameters_on(equations, True))
    for name, flags in acting.items():
        keys = [(regime.pop(name), era) for regime, era in zip(names, eras, strict=True)]
        for regime, key, acts in zip(names, keys, flags, strict=True):
            if acts:
                first = keys.index(key)
                regime[name] = f"{name}.{date_label(starts[first - 1], freq)}" if first else name
    return Timeline(starts, freq, names, eras)


def without_breaks(declaration: Declaration, equations: Equations) -> Declaration:
    """Less the breaks, and all that is declared of the parameters that they add."""
    endings = tuple(f".{date_label(start, declaration.breaks[0].freq)}" for start in starts_of(declaration.breaks))
    options: dict[str, Any] = {
        option: {
            name: value
            for name, value in getattr(declaration, option).items()
            if not name.endswith(endings) or name in equations.parameters
        }
        for option in ("params", "fixed", "bounds", "calibration")
    }
    return replace(declaration, breaks=(), sunspots_by_regime=None, **options)


def with_versions(plain: Parameters, timeline: Timeline, declaration: Declaration) -> Parameters:
    """Each parameter, followed by its later versions. Those take after it, unless they are declared themselves.

    One that a break names is free even if the plain one is fixed. A `*` leaves alone one that is fixed at zero.
    """
    freed = {name for one in declaration.breaks for name in named_by(one, plain)}
    spelled = {plain.position.get(name) for one in declaration.breaks for name in one.names}
    rows, versions, given, calibration = {}, {}, set(), {}
    for i, base in enumerate(plain.names):
        for regime, names in enumerate(timeline.names):
            if (name := names.get(base)) is None or name in rows:
                continue
            value, low, high, is_free = plain.values[i], plain.lower[i], plain.upper[i], i in plain.free
            own = declaration.fixed.get(name, declaration.params.get(name))
            if name != base:
                if name in plain.position:
                    raise FormulaError(f"A break would add the parameter '{name}', which is taken. Rename that one.")
                versions[name] = (base, regime)
                is_free |= name in declaration.params or (base in freed and (value != 0 or i in spelled))
                is_free &= name not in declaration.fixed
                low, high = _bounds(declaration.bounds.get(name, (low, high)), plain.kinds[i])
                value = own if own is not None else value if low <= value <= high else default_start(value, low, high)
            if base in plain.given or own is not None:
                given.add(name)
            if base in plain.calibration and (name == base or own is None):
                calibration[name] = plain.calibration[base]
            rows[name] = (plain.kinds[i], value, low, high, is_free)
    kinds, *columns = zip(*rows.values(), strict=True)
    values, lower, upper, free = (np.array(column, dtype=float) for column in columns)
    aliases = {
        alias + name.removeprefix(base): name
        for alias, base in plain.aliases.items()
        for name in rows
        if versions.get(name, (name,))[0] == base
    }
    found = Parameters(
        tuple(rows), kinds, values, lower, upper, np.flatnonzero(free), frozenset(given), aliases, calibration, versions
    )
    found.vector({name: rows[name][1] for name in versions})
    found.check_bounds(values, FormulaError)
    return found


def _bounds(pair: tuple[float | None, float | None], kind: str) -> tuple[float, float]:
    least, most = (-1.0, 1.0) if kind == "corr" else (0.0 if kind in ("sigma", "me", "scale") else -math.inf, math.inf)
    return least if pair[0] is None else max(pair[0], least), most if pair[1] is None else min(pair[1], most)


def check_breaks(breaks: Sequence[Break], plain: Parameters, derived: Collection[str]) -> None:
    """Refuse an unknown name, and two changes in one parameter that overlap."""
    if len({one.freq for one in breaks}) > 1:
        raise FormulaError("The breaks mix row numbers and dates, or dates of two frequencies. Write them all alike.")
    for one in breaks:
        for name in one.names:
            if name in derived:
                raise FormulaError(
                    f"The break at {in_words(one)} names '{name}', which is defined with `:=`. Name the parameters "
                    "that it is defined from."
                )
            if not named_by(replace(one, names=(name,)), plain):
                raise FormulaError(
                    f"The break at {in_words(one)} names '{name}', which is not a parameter."
                    f"{suggest(name, plain.names)} The parameters are {', '.join(plain.names)}."
                )
    for i, one in enumerate(breaks):
        for other in breaks[:i]:
            first, second = sorted((one, other), key=lambda each: each.start)
            clash = first.start == second.start or (first.stop is not None and second.start < first.stop)
            if clash and (shared := [name for name in named_by(one, plain) if name in named_by(other, plain)]):
                raise FormulaError(
                    f"The breaks at {in_words(first)} and {in_words(second)} overlap, and both change "
                    f"'{shared[0]}'. Give it one value in each period."
                )
