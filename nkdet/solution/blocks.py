"""The roots of a system, one recursive block at a time.

A long lead or lag repeats an infinite or a zero root, and rounding scatters repeated roots far enough to pass for real
ones. Where it feeds no loop, as in a bond yield, it falls into blocks of one variable, which have no such error.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from nkdet._kernels.layout import Matrices
from nkdet._typing import Array
from nkdet.solution.roots import pencil

DEFLATED = 80
"""In a block of more variables than this, deflation is too slow, and roots are told apart by counting."""

SHIFT = 0.7390851
"""Any number that is not a root."""


def recursive_blocks(m: Matrices) -> list[tuple[Array, Array]]:
    """The equations and the variables of each set that must be solved together."""
    from scipy.sparse import csgraph, csr_array

    used = (m.g0 != 0) | (m.gf != 0) | (m.gb != 0)
    equation = csgraph.maximum_bipartite_matching(csr_array(used), perm_type="row")
    if np.any(equation < 0):
        return [(np.arange(len(used)), np.arange(len(used)))]
    count, labels = csgraph.connected_components(csr_array(used[equation]), connection="strong")
    return [(equation[labels == label], np.flatnonzero(labels == label)) for label in range(count)]


def finite_roots(m: Matrices) -> Array:
    """The roots that are neither zero nor infinite, by modulus."""
    found = [np.zeros(0, dtype=complex)]
    for rows, columns in recursive_blocks(m):
        g0, gf, gb = (part[np.ix_(rows, columns)] for part in (m.g0, m.gf, m.gb))
        if gf.any() or gb.any():
            found.append(_by_counting(g0, gf, gb) if len(rows) > DEFLATED else _by_deflation(g0, gf, gb))
    values = np.concatenate(found)
    return np.asarray(np.real_if_close(values[np.lexsort((values.imag, np.abs(values).round(10)))]))


def _by_deflation(g0: Array, gf: Array, gb: Array) -> Array:
    a, b, _, _ = pencil(g0, gf, gb, np.flatnonzero(gf.any(axis=0)))
    for _ in range(2):
        while len(a):
            _, singular, directions = np.linalg.svd(a)
            rank = int(np.sum(singular > 1e-12))
            if rank == len(a):
                break
            kept, null = directions[:rank].T, directions[rank:].T
            rows = np.linalg.svd(b @ null)[0][:, len(a) - rank :].T
            a, b = rows @ a @ kept, rows @ b @ kept
        a, b = b, a
    values = linalg.eigvals(b, a) if len(a) else np.zeros(0, dtype=complex)
    return np.asarray(values[np.isfinite(values)])


def _by_counting(g0: Array, gf: Array, gb: Array) -> Array:
    """The least and the greatest power of z in det(gf z^2 - g0 z + gb) count the zero and the finite roots."""
    from scipy.optimize import linear_sum_assignment

    def extreme_power(sign: int) -> int:
        cost = np.min([np.where(part != 0, sign * power, np.inf) for power, part in enumerate((gb, g0, gf))], axis=0)
        return sign * int(cost[linear_sum_assignment(cost)].sum())

    # With z = SHIFT + 1 / mu the problem is an ordinary one in mu, in the lagged and the expected variables alone.
    ahead, behind = np.flatnonzero(gf.any(axis=0)), np.flatnonzero(gb.any(axis=0))
    response = np.linalg.solve(g0 - SHIFT * gf - gb / SHIFT, np.hstack([-gb[:, behind] / SHIFT, gf[:, ahead]]))
    reduced = np.vstack([response[behind] / SHIFT, response[ahead]])
    reduced[: len(behind), : len(behind)] -= np.eye(len(behind)) / SHIFT
    inverted = np.linalg.eigvals(reduced).astype(complex)
    values = SHIFT + 1 / np.where(inverted == 0, 1e-300, inverted)
    left_out = len(g0) - len(behind)
    return np.asarray(values[np.argsort(np.abs(values))][extreme_power(1) - left_out : extreme_power(-1) - left_out])
