"""The variances and covariances that `shocks` blocks and assignments to `M_.Sigma_e` give."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from nkdet._typing import Array
from nkdet.dynare.source_text import Statement
from nkdet.exceptions import FormulaError


class Pair(NamedTuple):
    """Two shocks' covariance, and their correlation if that is what the file gave."""

    covariance: float
    correlation: float | None
    statement: Statement


class Covariance:
    """`variances` has those of measurement errors too. `pairs` is the matrix's upper half, in the order of `shocks`."""

    def __init__(self, shocks: list[str], supplied: Mapping[str, float]) -> None:
        self._shocks, self._supplied = shocks, supplied
        self.variances: dict[str, float | FormulaError] = {}
        self.pairs: dict[tuple[str, str], Pair] = {}
        self._lower: dict[tuple[str, str], Pair] = {}

    def clear(self) -> None:
        """Start again from zero."""
        self.variances, self.pairs, self._lower = {}, {}, {}

    def set_pair(self, names: tuple[str, str], pair: Pair) -> None:
        """Set both halves."""
        self.pairs[names] = self._lower[names] = pair

    def spread(self, name: str) -> float:
        """The standard deviation of a shock or of a measurement error. One that the file leaves out is zero."""
        if (supplied := self._supplied.get(f"{'sigma' if name in self._shocks else 'me'}.{name}")) is not None:
            return supplied
        if isinstance(variance := self.variances.get(name, 0.0), FormulaError):
            raise variance
        return float(variance**0.5)

    def matrix(self) -> Array:
        """As `M_.Sigma_e` holds it."""
        place = {name: i for i, name in enumerate(self._shocks)}
        found = np.full((len(place), len(place)), 0.0, dtype=object)
        for name, i in place.items():
            supplied = self._supplied.get(f"sigma.{name}")
            found[i, i] = self.variances.get(name, 0.0) if supplied is None else supplied**2
        for half, pairs in ((found, self.pairs), (found.T, self._lower)):
            for (first, second), pair in pairs.items():
                half[place[first], place[second]] = pair.covariance
        return found

    def set_entry(self, row: int, column: int, entry: Any, statement: Statement) -> None:
        """Follow an assignment to one entry of the matrix. Only a variance may be an error."""
        first, second = self._shocks[min(row, column)], self._shocks[max(row, column)]
        if not isinstance(entry, FormulaError) and not (math.isfinite(entry) and (row != column or entry >= 0)):
            raise statement.error(f"this gives '{first}' a negative variance, or an entry that is not finite.")
        if row == column:
            self.variances[first] = entry if isinstance(entry, FormulaError) else float(entry)
        else:
            (self.pairs if row < column else self._lower)[first, second] = Pair(float(entry), None, statement)

    def check_symmetric(self) -> None:
        """Refuse a matrix whose halves differ, since Dynare reads one here and the other there."""
        for names, pair in (self._lower | self.pairs).items():
            upper, lower = (half[names].covariance if names in half else 0.0 for half in (self.pairs, self._lower))
            if not math.isclose(upper, lower, rel_tol=1e-9):
                raise pair.statement.error(
                    f"`M_.Sigma_e` is not symmetric in '{names[0]}' and '{names[1]}'. Set both of their entries."
                )
