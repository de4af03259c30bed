"""Exogenous columns: what agents expect of them, and the inputs that they give a model.

Agents see a column's current and past values, and forecast it by E z_{t+1} = intercept + persistence z_t. Unless the
user gives the persistence, that is the least-squares AR(1) of the sample, so their errors are uncorrelated with z_t.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nkdet._typing import Array
from nkdet.formula.expression import INTERCEPT, Key
from nkdet.storage.codec import stored

STEPWISE = 0.1
"""A column that changes in at most this share of the periods, as a dummy for an episode does, brings little news."""

CALENDAR = (1, 4, 12)
"""Nor does one whose change over one of these spans is constant."""


@stored("law", "intercept persistence deterministic")
@dataclass(frozen=True)
class Law:
    """How agents forecast one column. A `deterministic` one is a dummy for an episode or a season, or a trend."""

    intercept: float = 0.0
    persistence: float = 0.0
    deterministic: bool = False

    @classmethod
    def fit(cls, values: Array, persistence: float | None, demeaned: bool) -> Law:
        """From the column's values. Demeaning absorbs any intercept. NaN marks a period that is left out."""
        paired = ~np.isnan(values[1:] + values[:-1])
        now, before = values[1:][paired], values[:-1][paired]
        if persistence is None:
            centred = before - before.mean()
            persistence = float(np.clip(centred @ now / (centred @ centred), -1, 1)) if np.ptp(before) else 0.0
        intercept = 0.0 if demeaned else float(np.mean(now - persistence * before))
        few_changes = np.sum(now != before) <= max(STEPWISE * len(now), 2)
        changes = [values[lag:] - values[:-lag] for lag in CALENDAR if 2 * lag < len(now)]
        repeats = any(np.nanmax(change) - np.nanmin(change) <= 1e-9 * np.ptp(now) for change in changes)
        return cls(intercept, persistence, bool(few_changes or repeats))


def expectation_matrix(inputs: Sequence[Key], laws: Mapping[str, Law]) -> Array:
    """The matrix that turns this period's inputs into the expectation of the next period's."""
    carry = np.zeros((len(inputs), len(inputs)))
    for row, (name, offset) in enumerate(inputs):
        if (name, offset) == INTERCEPT:
            carry[row, row] = 1.0
        elif offset < 0:
            carry[row, inputs.index((name, offset + 1))] = 1.0
        else:
            carry[row, row], carry[row, inputs.index(INTERCEPT)] = laws[name].persistence, laws[name].intercept
    return carry


def input_rows(terms: Sequence[Key], names: Sequence[str], values: Array) -> Array:
    """A column for each term, from the `values` of the columns `names`. Before the first row they are as in it."""
    rows = np.ones((len(values), len(terms)))
    for j, (name, offset) in enumerate(terms):
        if (name, offset) != INTERCEPT:
            rows[:, j] = values[np.maximum(np.arange(len(values)) + offset, 0), names.index(name)]
    return rows
