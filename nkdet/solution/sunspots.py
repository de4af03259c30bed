"""The equilibria of an indeterminate model, in three parameterisations.

Every one has forecast errors eta_t = particular z_t + free xi_t, where z holds the fundamental shocks and
the columns of `free` (V2 in Lubik and Schorfheide) span what the unstable roots leave undetermined. A
parameterisation is a way to write xi_t = on_shocks z_t + on_sunspots s_t.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from nkdet._kernels.pool import new_pool
from nkdet._kernels.stein import sylvester
from nkdet._typing import Array
from nkdet.exceptions import SolutionError
from nkdet.formula.declaration import Bound
from nkdet.formula.system import System
from nkdet.solution.roots import INDETERMINATE, STABLE, split
from nkdet.solution.scaling import is_singular
from nkdet.solution.solver import QZ_LIMIT
from nkdet.solution.statespace import StateSpace, lower_root
from nkdet.solution.status import classify
from nkdet.storage.codec import stored


@stored("equilibrium", "on_shocks on_sunspots cov")
@dataclass(frozen=True)
class Equilibrium:
    """xi_t = on_shocks z_t + on_sunspots s_t, where (z_t, s_t) has covariance `cov`."""

    on_shocks: Array
    on_sunspots: Array
    cov: Array

    @cached_property
    def canonical(self) -> tuple[Array, Array]:
        """Lubik and Schorfheide's M and the covariance of their sunspots, which are independent of z."""
        k = self.on_shocks.shape[1]
        root = lower_root(self.cov)
        moved = np.flatnonzero(np.diag(root)[:k] > 0)
        slope = np.zeros((len(root) - k, k))
        slope[:, moved] = np.linalg.solve(root[np.ix_(moved, moved)].T, root[k:, moved].T).T
        own = self.on_sunspots @ root[k:, k:]
        return self.on_shocks + self.on_sunspots @ slope, own @ own.T


def oriented_basis(basis: Array) -> Array:
    """The one orthonormal basis of a subspace that is in echelon form, each column's first entry positive."""
    remaining = basis @ basis.T
    columns: list[Array] = []
    for j in range(len(remaining)):
        if remaining[j, j] > 1e-12 and len(columns) < basis.shape[1]:
            columns.append(remaining[:, j] / np.sqrt(remaining[j, j]))
            remaining = remaining - np.outer(columns[-1], columns[-1])
    return np.column_stack(columns)


class Family:
    """All the stable equilibria of an indeterminate system at one point."""

    def __init__(self, system: System, theta: Array) -> None:
        self.system, self.stacked = system, system.fundamental
        self.matrices = m = self.stacked.at(theta)
        size, k = m.psi.shape
        if size + len(self.stacked.forward) > 2 * QZ_LIMIT:
            raise SolutionError(
                f"With its leads and lags the model has {size:,} variables, too many for sunspots. Shorten them."
            )
        # The disturbances w join X, so that z_t enters their rows alone.
        g0 = np.block([[m.g0, -m.psi], [np.zeros((k, size)), np.eye(k)]])
        gf, gb = linalg.block_diag(m.gf, np.zeros((k, k))), linalg.block_diag(m.gb, m.r)
        self.roots = roots = split(g0, gf, gb, self.stacked.forward)
        self.degree = roots.degree
        on_shocks, on_errors = roots.constraints[:, size : size + k], roots.constraints[:, size + k :]
        if len(on_errors) >= on_errors.shape[1]:
            raise SolutionError("At these values the unstable roots leave no forecast error free to be a sunspot.")
        left, singular, right = np.linalg.svd(on_errors)
        rank = len(singular)
        self.particular = -right[:rank].T @ (left.T @ on_shocks / singular[:, None])
        self.free = oriented_basis(right[rank:].T)
        self._by_errors = roots.inputs[:, size + k :]
        self._by_shocks = roots.inputs[:, size : size + k] + self._by_errors @ self.particular

    def state_space(self, equilibrium: Equilibrium) -> StateSpace:
        """An equilibrium as a state space driven by (z, s)."""
        m, n = self.matrices, len(self.system.series)
        by_free = self._by_errors @ self.free
        selection = np.hstack([self._by_shocks + by_free @ equilibrium.on_shocks, by_free @ equilibrium.on_sunspots])
        basis, dynamics = self.roots.basis[:n], self.roots.dynamics
        sizes = self.system.units.sizes
        space = StateSpace(
            transition=dynamics,
            selection=selection,
            design=basis @ dynamics,
            impact=basis @ selection,
            shock_cov=equilibrium.cov,
            mean=np.zeros(n),
            noise=m.noise[:n, 0],
            sampler=self._sampler(equilibrium),
            units=np.concatenate([[sizes[name] for name in self.system.series], np.ones(len(dynamics))]),
        )
        return self._with_constant(space) if m.constant[:, -1:].any() else space

    def _with_constant(self, space: StateSpace) -> StateSpace:
        """Add the path that the equations follow without shocks: a mean, or with a unit root a line."""
        m, n = self.matrices, len(space.mean)
        level, constant = m.g0 - m.gf - m.gb, m.constant[:, -1]
        if not is_singular(level, 1e12):
            return replace(space, mean=np.linalg.solve(level, constant)[:n])
        # X_t = offset + growth t needs level growth = 0, and level offset - (GammaF - GammaB) growth = constant.
        both = np.block([[np.zeros_like(level), level], [level, m.gb - m.gf]])
        target = np.concatenate([np.zeros_like(constant), constant])
        line = np.linalg.lstsq(both, target, rcond=1e-10)[0]
        if not np.allclose(both @ line, target, atol=1e-8 * np.abs(target).max()):
            raise SolutionError("This equilibrium has a quadratic trend. Write the model in differences.")
        offset, growth = line[:n], line[len(level) :][:n]
        # One more state counts the periods.
        on_inputs = np.zeros((n + len(space.transition) + 1, 1))
        on_inputs[-1] = 1.0
        return replace(
            space,
            transition=linalg.block_diag(space.transition, 1.0),
            selection=np.vstack([space.selection, np.zeros(space.selection.shape[1])]),
            design=np.column_stack([space.design, growth]),
            mean=offset + growth,
            on_inputs=on_inputs,
            units=np.append(space.sizes, 1.0),
        )

    def _sampler(self, equilibrium: Equilibrium) -> Array:
        """Draw the sunspots in the canonical form, so that one seed gives one path in every form."""
        root, k = lower_root(equilibrium.cov), len(self.matrices.sigma)
        if equilibrium.on_sunspots.size and np.linalg.cond(equilibrium.on_sunspots) < 1e12:
            root[k:, k:] = np.linalg.solve(equilibrium.on_sunspots, lower_root(equilibrium.canonical[1]))
        return root

    def _with_sunspots(self, on_shocks: Array, on_sunspots: Array, sunspot_cov: Array | None) -> Equilibrium:
        if sunspot_cov is None:
            return Equilibrium(on_shocks, on_sunspots[:, :0], self.matrices.sigma)
        return Equilibrium(on_shocks, on_sunspots, linalg.block_diag(self.matrices.sigma, sunspot_cov))

    def lubik_schorfheide(self, m: Array, sunspot_cov: Array | None) -> Equilibrium:
        """Lubik and Schorfheide's (2004) form: ξ_t = M z_t + ζ_t, with sunspots ζ_t independent of z_t."""
        return self._with_sunspots(m, np.eye(self.degree), sunspot_cov)

    def fanelli(self, omega: Array, kappa: Array, sunspot_cov: Array | None) -> Equilibrium:
        """Fanelli's (2010) equations (30) and (31), around the minimum-state-variable solution `omega`.

        With Θ⁻¹ Γf = P diag(Λ1, Λ2) P⁻¹ and Λ2 unstable, they make the innovation of X

            V (M Θ⁻¹ u_t + P2 s_t),    M = P diag(I, κ) P⁻¹,    V = (I − M Θ⁻¹ R Γf)⁻¹

        P2 holds the eigenvectors for Λ2, by modulus, each of unit length with its largest entry positive.
        """
        m, size = self.matrices, len(omega)
        r = m.psi @ m.r @ m.psi.T
        g = np.ascontiguousarray(np.linalg.inv(m.g0 - m.gf @ omega))
        sylvester(new_pool(), g @ m.gf, r, g)
        theta_inverse = np.linalg.inv(np.linalg.inv(g) + r @ m.gf)
        right, left = _unstable_directions(theta_inverse @ m.gf)
        mix = np.eye(size) + right @ (kappa - np.eye(self.degree)) @ left
        v_inverse = np.eye(size) - mix @ theta_inverse @ r @ m.gf
        if np.linalg.cond(v_inverse) > 1e12:
            raise SolutionError("This kappa gives no equilibrium, because Fanelli's V does not exist. Change it.")
        innovation = np.linalg.solve(v_inverse, np.hstack([mix @ theta_inverse @ m.psi, right]))
        xi = self.free.T @ innovation[self.stacked.forward]
        return self._with_sunspots(xi[:, : -self.degree], xi[:, -self.degree :], sunspot_cov)

    def _rows(self, forecasts: tuple[str, ...]) -> list[int]:
        return [list(self.system.forecasts).index(name) for name in forecasts]

    def is_regular(self, forecasts: tuple[str, ...]) -> bool:
        """Whether these forecast errors, taken as shocks, pin down the others."""
        block = self.free[self._rows(forecasts)]
        return len(block) == self.degree and bool(np.linalg.svd(block, compute_uv=False).min() > 1e-8)

    def check_partition(self, forecasts: tuple[str, ...]) -> None:
        """Refuse a partition that does not select an equilibrium, listing those that do."""
        if set(forecasts) <= set(self.system.forecasts) and self.is_regular(forecasts):
            return
        every = itertools.combinations(self.system.forecasts, self.degree)
        working = [str(list(names)) for names in itertools.islice(every, 5000) if self.is_regular(names)]
        cause = f"the degree of indeterminacy is {self.degree}, so it takes that many"
        if len(forecasts) == self.degree:
            cause = "the partition is not regular: the other forecast errors cannot offset the unstable roots"
        raise SolutionError(
            f"The sunspots {list(forecasts)} do not select an equilibrium at these parameter values: {cause}. "
            f"Partitions that work: {', '.join(working[:20])}{', ...' if len(working) > 20 else ''}."
        )

    def partition(self, forecasts: tuple[str, ...], cov: Array) -> Equilibrium:
        """Farmer, Khramov and Nicolò (2013): the sunspots are the forecast errors of `forecasts` themselves.

        With the subscript f for their rows,

            ξ_t = free_f⁻¹ (η_f − particular_f z_t)
        """
        self.check_partition(forecasts)
        rows = self._rows(forecasts)
        inverse = np.linalg.inv(self.free[rows])
        return Equilibrium(-inverse @ self.particular[rows], inverse, cov)

    def partition_cov(self, equilibrium: Equilibrium, forecasts: tuple[str, ...]) -> Array:
        """The covariance of z and the forecast errors of `forecasts` in an equilibrium."""
        self.check_partition(forecasts)
        rows, k = self._rows(forecasts), len(self.matrices.sigma)
        errors = self.free[rows] @ np.hstack([equilibrium.on_shocks, equilibrium.on_sunspots])
        errors[:, :k] += self.particular[rows]
        both = np.vstack([np.eye(k, len(equilibrium.cov)), errors])
        return np.asarray(both @ equilibrium.cov @ both.T)


def with_sunspots(
    system: System,
    forecasts: tuple[str, ...],
    *,
    params: Mapping[str, float] | None = None,
    fixed: Mapping[str, float] | None = None,
    bounds: Mapping[str, Bound] | None = None,
) -> System:
    """The system with these sunspots, once they are seen to select an equilibrium at its start values."""
    system = system.with_sunspots(forecasts, dict(params or {}), dict(fixed or {}), dict(bounds or {}))
    theta = system.parameters.values
    for regime in set(system.timeline.eras) if system.sunspots and not system.parameters.unset else ():
        own, places = system.regime(regime, system.sunspots)
        if classify(own, theta[places]) == INDETERMINATE:
            family = Family(own, theta[places])
            family.check_partition(system.sunspots[: family.degree] if any(system.timeline.eras) else system.sunspots)
    return system


def form_in_words(system: System) -> str:
    """What to add to the mention of a system's sunspots, if they are not forecast errors."""
    if not system.is_mixed:
        return ""
    centre = system.declaration.centre
    return f" in Lubik and Schorfheide's form, M {f'centred by {centre}' if centre else 'not centred'}"


def _unstable_directions(matrix: Array) -> tuple[Array, Array]:
    """The columns of P and the rows of its inverse that belong to the roots outside the unit circle."""

    def invariant(of: Array) -> Array:
        _, vectors, count = linalg.schur(of, sort=lambda real, imaginary: np.hypot(real, imaginary) > 1 / STABLE)
        return np.asarray(vectors[:, :count])

    right, left = invariant(matrix), invariant(matrix.T).T
    values, vectors = np.linalg.eig(right.T @ matrix @ right)
    if np.linalg.cond(vectors) < 1e6:
        order = np.lexsort((-values.imag, np.abs(values).round(10)))
        vectors = right @ vectors[:, order]
        largest = vectors[np.abs(vectors).argmax(axis=0), range(len(order))]
        vectors = vectors * np.abs(largest) / largest
        right = np.where(values[order].imag < 0, -vectors.imag, vectors.real)
    return right, np.linalg.solve(left @ right, left)
