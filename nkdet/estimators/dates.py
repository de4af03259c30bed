"""A model's breaks against the dates of its data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nkdet.data.dates import parse_dates
from nkdet.data.panel import Sample
from nkdet.data.periods import locate, span
from nkdet.exceptions import DataError, FormulaError
from nkdet.formula.declaration import Break, read_names
from nkdet.formula.system import System
from nkdet.formula.timeline import in_words

EXAMPLE = "{'1979Q3': ['phi_pi'], ('2020Q1', '2020Q4'): ['sigma.*']}"


def calendar(freq: str | None, first: int, count: int) -> pd.Index:
    """Periods by their ordinals: dates of this frequency, or without one row numbers."""
    if freq is None:
        return pd.RangeIndex(first, first + count)
    return pd.period_range(pd.Period(ordinal=first, freq=freq), periods=count)


def frequency(index: pd.Index) -> str | None:
    """None for row numbers."""
    return index.freqstr if isinstance(index, pd.PeriodIndex) else None


def read_breaks(breaks: Any, index: pd.Index | None) -> tuple[Break, ...]:
    """The argument of `with_breaks`. Without the `index` of some data, the first date sets the frequency."""
    if not isinstance(breaks, Mapping) or not breaks:
        raise FormulaError(f"`breaks` must map dates or windows to the parameters that change, as in {EXAMPLE}.")
    found = []
    for when, names in breaks.items():
        if isinstance(when, tuple) and (len(when) != 2 or when[0] is None):
            raise FormulaError(f"A window is (first, last), as in {EXAMPLE}, not {when!r}.")
        first, last = when if isinstance(when, tuple) else (when, None)
        if index is None:
            index = pd.RangeIndex(1) if isinstance(first, int | np.integer) else parse_dates([str(first)], "`breaks`")
        start, stop = locate(index, first, "breaks"), None if last is None else locate(index, last, "breaks", True) + 1
        if stop is not None and stop <= start:
            raise DataError(f"The window {when} ends before it starts. Give (first, last).")
        if hasattr(names, "items"):
            raise FormulaError(
                f"The break at {when} takes a list of names. Give their new values in `params` or `fixed`, each under "
                "its name with the date, as in {'phi_pi.1979Q3': 2}."
            )
        if not (listed := read_names("breaks", names)):
            raise FormulaError(f"The break at {when} names no parameter. List those that change, as in {EXAMPLE}.")
        found.append(Break(start, stop, listed, frequency(index)))
    return tuple(found)


def is_too_early(one: Break, first: int) -> bool:
    """Whether it precedes data that start at this ordinal. A lasting break needs a period before it too."""
    return one.start < first + (one.stop is None)


def check_dates(system: System, sample: Sample) -> None:
    """Refuse a break outside the sample, and a regime that is too short for the parameters that only it has."""
    index, timeline, parameters = sample.index, system.timeline, system.parameters
    if timeline.freq != frequency(index):
        raise DataError(
            f"The break at {in_words(system.declaration.breaks[0])} is not dated as the data are, which cover "
            f"{span(index)}. Give the model its data first, and then its breaks."
        )
    for one in system.declaration.breaks:
        if is_too_early(one, sample.first) or (one.stop or one.start + 1) > sample.first + len(index):
            raise DataError(
                f"The break at {in_words(one)} is outside the sample, {span(index)}, or leaves no period before it. "
                "Choose a date inside it."
            )
    regime, seen = timeline.regimes(sample.first, len(index)), np.isfinite(sample.values).sum(axis=1)
    holds = {
        i: frozenset(k for k, names in enumerate(timeline.names) if parameters.names[i] in names.values())
        for i in parameters.free.tolist()
    }
    for regimes in sorted(set(holds.values()), key=sorted):
        rows, own = np.isin(regime, list(regimes)), [i for i in holds if holds[i] <= regimes]
        periods, slopes = int(np.count_nonzero(seen[rows])), np.isin(own, parameters.coefficients).sum()
        if not rows.all() and (seen[rows].sum() < len(own) or 0 < slopes >= periods):
            raise DataError(
                f"The regime {timeline.label(min(regimes))} is too short: it has data in {periods} "
                f"period{'s' * (periods != 1)}, for {', '.join(parameters.labels(own))}. Move the break, let fewer "
                "parameters change, or leave those periods out with `omit` instead."
            )
