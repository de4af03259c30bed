"""The reference solver: the ordered QZ decomposition of the system in the form of Sims (2002).

With y_t = (X_t, E_t X^f_{t+1}) for the entries X^f that appear with a lead,

    A y_t = B y_{t-1} + (shocks, eta_t),

where eta_t holds the forecast errors of X^f.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from nkdet._kernels.layout import Matrices
from nkdet._kernels.unit_roots import UNIT
from nkdet._typing import Array
from nkdet.exceptions import SolutionError
from nkdet.solution.scaling import balance

STABLE = 1.0 + UNIT
"""Roots of smaller modulus are stable. As in Dynare, that takes in a unit root."""

DETERMINATE, INDETERMINATE, NO_STABLE_SOLUTION = "determinate", "indeterminate", "no_stable_solution"
_RANK = 1e-9


@dataclass(frozen=True)
class Split:
    """The decomposition of a pencil with its stable roots first.

    On the stable manifold y_t = basis s_t, with s_t = dynamics s_{t-1} + inputs (shocks, eta_t).
    Staying on it requires constraints (shocks, eta_t) = 0. The pencil is in y_t over `units`.
    """

    size: int
    basis: Array
    dynamics: Array
    inputs: Array
    constraints: Array
    moduli: Array
    units: Array

    @property
    def degree(self) -> int:
        """The forecast errors less the unstable roots."""
        return self.basis.shape[1] - self.size

    @property
    def exists(self) -> bool:
        """Sims's condition that the forecast errors can offset any disturbance to any equation."""
        if self.degree < 0:
            return False
        on_errors = self.constraints[:, self.size :] * self.units[self.size :]
        return bool(np.all(np.linalg.svd(on_errors, compute_uv=False) > _RANK))

    @property
    def unit_root(self) -> bool:
        """Whether a root lies on the unit circle."""
        return bool(np.any(np.abs(self.moduli - 1.0) < UNIT))


def pencil(g0: Array, gf: Array, gb: Array, forward: Array) -> tuple[Array, Array, Array, Array]:
    """A and B with entries near 1, what each of their rows was divided by, and the units of y."""
    size, errors = len(g0), len(forward)
    a, b = np.zeros((2, size + errors, size + errors))
    a[:size, :size], a[:size, size:], b[:size, :size] = g0, -gf[:, forward], gb
    a[size + np.arange(errors), forward] = 1.0
    b[size:, size:] = np.eye(errors)
    if not (np.isfinite(a).all() and np.isfinite(b).all()):
        raise SolutionError(
            "A coefficient is infinite or undefined at these parameter values. Look for a division by zero, "
            "or the log or root of a negative number, and change the values."
        )
    units = balance(np.abs(g0) + np.abs(gf) + np.abs(gb))[1]
    units = np.concatenate([units, units[forward]])
    a, b = a * units, b * units
    scale = np.maximum(np.maximum(np.abs(a), np.abs(b)).max(axis=1), 1e-300)[:, None]
    return a / scale, b / scale, scale, units


def split(g0: Array, gf: Array, gb: Array, forward: Array) -> Split:
    """Separate the stable roots of a system from the unstable ones."""
    size = len(g0)
    a, b, scale, units = pencil(g0, gf, gb, forward)
    try:
        bb, aa, alpha, beta, q, z = linalg.ordqz(
            b, a, sort=lambda top, bottom: np.abs(top) < STABLE * np.abs(bottom), check_finite=False
        )
        singular = bool(np.any(np.maximum(np.abs(alpha), np.abs(beta)) < 1e-12))
    except ValueError:
        singular = True
    if singular:
        raise SolutionError(
            "The equations do not determine every series at these parameter values: one equation follows "
            "from the others, or a series drops out. Replace the redundant equation or change the values."
        )
    moduli = np.abs(alpha) / np.maximum(np.abs(beta), 1e-300)
    k = int(np.sum(moduli < STABLE))
    rows = q.T / scale.T
    solved = np.linalg.solve(aa[:k, :k], np.hstack([bb[:k, :k], rows[:k]]))
    return Split(
        size=size,
        basis=units[:, None] * z[:, :k],
        dynamics=solved[:, :k],
        inputs=solved[:, k:],
        constraints=rows[k:],
        moduli=moduli,
        units=units,
    )


def radius(matrix: Array) -> float:
    """The spectral radius."""
    return float(np.abs(np.linalg.eigvals(matrix)).max(initial=0.0))


def status_of(roots: Split, matrices: Matrices) -> str:
    """Whether there is one stable solution, many, or none."""
    if not roots.exists or (matrices.r.any() and radius(matrices.r) >= STABLE):
        return NO_STABLE_SOLUTION
    return INDETERMINATE if roots.degree else DETERMINATE


def minimal_solvent(roots: Split) -> Array | None:
    """The stable Omega with the smallest roots that solves GammaF Omega^2 - Gamma0 Omega + GammaB = 0.

    That is the n smallest roots, unless the system has an exogenous block: then a root that only repeats
    directions already spanned is passed over, so that the block keeps its own roots. None if the cut
    falls between roots of equal modulus, such as a complex pair.
    """
    if not roots.exists:
        return None
    size, units = roots.size, roots.units[: roots.size]
    top = roots.basis[:size] / units[:, None]
    moduli = np.sort(np.abs(np.linalg.eigvals(roots.dynamics)))
    cuts = [0.5 * (lo + hi) for lo, hi in zip(moduli, moduli[1:], strict=False) if hi - lo > 1e-8 and hi > 1e-5]

    def subspace(groups: list[int]) -> tuple[Array, int]:
        def wanted(real: float, imaginary: float) -> bool:
            return int(np.searchsorted(cuts, np.hypot(real, imaginary))) in groups

        _, vectors, count = linalg.schur(roots.dynamics, sort=wanted)
        basis = vectors[:, :count]
        return basis, int(np.sum(np.linalg.svd(top @ basis, compute_uv=False) > _RANK))

    try:
        basis, rank = subspace(list(range(int(np.searchsorted(cuts, moduli[size - 1])) + 1)))
        if not rank == basis.shape[1] == size:
            chosen: list[int] = []
            basis, rank = basis[:, :0], 0
            for group in range(len(cuts) + 1):
                wider, wider_rank = subspace([*chosen, group])
                if wider_rank > rank:
                    if wider_rank < wider.shape[1]:
                        return None
                    chosen, basis, rank = [*chosen, group], wider, wider_rank
    except np.linalg.LinAlgError:
        return None
    if rank < size:
        return None
    omega = np.linalg.solve((top @ basis).T, (top @ roots.dynamics @ basis).T).T
    return np.asarray(units[:, None] * omega / units)
