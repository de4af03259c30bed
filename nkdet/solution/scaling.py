"""Rescaling a matrix whose rows and columns are in very different units."""

from __future__ import annotations

import numpy as np

from nkdet._typing import Array

WIDE = 1e6
"""Entries that span less than this factor need no rescaling."""

NEGLIGIBLE = 1e-4
"""An entry that stays this small after rescaling counts as zero, or it would drag the others far from 1."""


def balance(matrix: Array) -> tuple[Array, Array]:
    """Powers of two for the rows and the columns that bring the non-zero entries nearest to 1 (Curtis and Reid, 1972).

    The matrix that results is the same whatever the units of its rows and columns were.
    """
    used, (rows, columns) = (matrix != 0).astype(float), matrix.shape
    logs = np.log2(np.abs(matrix) + (1 - used))
    if not np.ptp(logs) > np.log2(WIDE):
        return np.ones(rows), np.ones(columns)
    while True:
        normal = np.block([[np.diag(used.sum(axis=1)), used], [used.T, np.diag(used.sum(axis=0))]])
        target = -np.concatenate([(used * logs).sum(axis=1), (used * logs).sum(axis=0)])
        powers = np.linalg.solve(normal + 1e-9 * np.eye(len(normal)), target)
        scaled = used * (logs + powers[:rows, None] + powers[rows:])
        if not scaled.min() < np.log2(NEGLIGIBLE):
            break
        used[scaled <= 0.9 * scaled.min()] = 0.0
    factors = 2.0 ** np.round(powers)
    return factors[:rows], factors[rows:]


def is_singular(matrix: Array, condition: float) -> bool:
    """Whether the condition number exceeds `condition` in the units that suit the matrix best."""
    if np.linalg.cond(matrix) <= condition:
        return False
    try:
        # The least condition number over all scalings is the spectral radius of |A^-1| |A| (Bauer, 1963).
        product = np.abs(np.linalg.inv(matrix)) @ np.abs(matrix)
        return not np.abs(np.linalg.eigvals(product)).max() <= condition
    except np.linalg.LinAlgError:
        return True
