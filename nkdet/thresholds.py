"""Every threshold that can change the conclusion on determinacy, each with its reason.

The manual's methods list them all, and a test holds that list to this file. A script named here is in `benchmarks/`.
Differences in fit are in units of log-likelihood, unless they are said to be likelihood ratios.
"""

from __future__ import annotations

from typing import NamedTuple


class Effort(NamedTuple):
    """A search takes `least_rounds` for each optimum within `RIVALS` of the best, and at most `most_rounds` in all.

    It goes on until so many `agreeing` searches have reached the best.
    """

    least_rounds: int
    agreeing: int
    most_rounds: int


# The search of a region

AGREE = 0.25
"""Searches that end this close have found the same fit. The barrier at a region's edge alone costs up to 0.2."""

SAME = 0.1
"""Ends that are this close count as one optimum, for `RIVALS`. The searches themselves are accurate to about 0.01."""

FULL_SEARCH = Effort(least_rounds=3, agreeing=8, most_rounds=30)
"""For the model as written. `search.py reference` shows what other choices miss, and what they cost.

With breaks, the first two numbers of any effort are multiplied by the number of sets of coefficients.
"""

FURTHER_SEARCH = Effort(least_rounds=1, agreeing=3, most_rounds=10)
"""For a model whose search starts from the optima of a full one, so that it has less to find."""

RIVALS = 3.0
"""Where many optima are this close to the best, a narrow one may be better still. See `FULL_SEARCH`."""

CONFIRMATIONS = 2
"""A fit is settled if so many searches have reached it. One alone says nothing of how many others there may be."""

REACH = 10.0
"""A fit is searched on only if one that is better by this much could change a test. See `search.py reference`."""

FIRST_ROUNDS = 2
"""A higher degree of indeterminacy gets these rounds before it can be found out of reach."""

LARGE = 20
"""From this many free coefficients, the higher degrees get `SHORT_SEARCH`."""

SHORT_SEARCH = Effort(least_rounds=2, agreeing=3, most_rounds=4)
"""A higher degree adds dozens of parameters to such a model. Its searches are slow, and seldom agree however many."""

# The fits

RAN_OFF = 1e3
"""An estimate this many times the range of its starts has gone off along a ridge, and is no estimate."""

DWARFED = 100.0
"""A standard error this many times both its estimate and its natural size says that nothing was learnt."""

INSIDE = 1e-4
"""A search keeps this share of a prior's interquartile range from the end of its support, where equations may fail."""

COSTLY_DEMEANING = 3.0
"""The means are estimated if that raises a likelihood ratio by more than this, since the data then doubt them."""

MEMORY = 4
"""The periods of past volatility that stand for the size of the regressors: a year, in quarterly data."""

# The test of the equations

ENOUGH = 20
"""The draws above the statistic after which more would add little (Besag and Clifford, 1991)."""

FAR_ABOVE = 5.0
"""A p-value this many times the level needs no more draws. That saves time, and `UNLIKELY` still guards the answer."""

UNLIKELY = 0.003
"""A p-value is settled once so few draws above the statistic, or so many, have this chance at the level itself."""

PATIENCE = 20
"""A p-value that is not settled gets up to this many times the usual draws, which place it to about 0.007 at 5%."""

ERROR_LAGS = 4
"""The lags of the portmanteau test: a year, in quarterly data."""

# The wider models

DECISIVE = 5.0
"""Unless indeterminacy is rejected by this factor, it is tested again in every wider model. See `thresholds.py`."""

RELAXED = 0.5
"""A bound that binds moves out by this share of its parameter's range, so that the model stays recognisable."""

RELAXATIONS = 3
"""It moves up to this many times, if it binds again. See `thresholds.py`."""

MOST_PERSISTENT = 0.999
"""A persistence moves no further than this, its default bound, because the tests assume stationary series."""

TRIM = 0.15
"""The share of the sample at each end in which the means cannot shift, as is usual (Andrews, 1993)."""
