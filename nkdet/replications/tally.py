"""What to say of a set of replications."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from nkdet._typing import Array
from nkdet.exceptions import ConvergenceWarning, EstimationError, warn

HEAVY = 5
"""A standard deviation this many times the interquartile range comes from a few draws."""


def successful(rows: Array, where: str) -> tuple[Array, list[str]]:
    """The replications that did not fail, and a note on the others, which is also raised as a warning."""
    failed = np.isnan(rows.reshape(len(rows), -1)[:, 0])
    if failed.all():
        raise EstimationError(
            f"All {len(rows)} replications {where} failed. Check that the fit converged, or add `bounds`."
        )
    if not failed.any():
        return rows, []
    note = (
        f"{failed.sum()} of {len(rows)} replications {where} failed, even from other starts, and are left out. "
        "Tighter `bounds` usually help."
    )
    warn(note, ConvergenceWarning)
    return rows[~failed], [note]


def heavy_tails(draws: pd.DataFrame) -> list[str]:
    """A note on the columns whose mean is set by a few draws far out, if there are any."""
    spread = draws.quantile(0.75) - draws.quantile(0.25)
    names = ", ".join(draws.columns[(spread > 0) & (draws.std() > HEAVY * spread)])
    if not names:
        return []
    return [f"A few draws of {names} are so far out that the mean says little. See the median, or set `bounds`."]


def digest(held: Mapping[Any, list[str]], what: str) -> list[str]:
    """One warning in place of those that many fits held back, and the same as a note."""
    kinds = Counter(kind for messages in held.values() for kind in {_kind(message) for message in messages})
    if not kinds:
        return []
    listed = "; ".join(f"{kind} ({count})" for kind, count in kinds.most_common())
    note = f"{sum(map(bool, held.values()))} of {len(held)} {what} had warnings: {listed}."
    warn(note, ConvergenceWarning)
    return [note]


def _kind(message: str) -> str:
    """A message's opening words, before it names anything."""
    source, _, rest = message.partition(": ")
    opening = re.split(r"[:.,] ", message if " " in source or not rest else rest)[0]
    return opening[:1].lower() + opening[1:] if opening[1:2].islower() else opening
