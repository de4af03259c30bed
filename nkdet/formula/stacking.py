"""The equations stacked to first order, as a tape from parameters to matrices.

    Gamma0 X_t = C z_t + GammaF E_t X_{t+1} + GammaB X_{t-1} + Psi w_t,    w_t = R w_{t-1} + u_t

with Cov(u_t) = Sigma. X holds the series first, then their longer leads and lags, lagged shocks, and the
expectations that sunspots drive. The inputs z hold the exogenous columns with their lags, then 1.

All the regimes of a model have the same X and the same shocks. Where a sunspot does not act, its expectation is in X
all the same, so that a later regime can start from it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from nkdet._kernels.layout import Matrices, Plan
from nkdet._kernels.tape import ADD, COS, MUL, NEG, SIN
from nkdet._typing import Array
from nkdet.exceptions import SolutionError
from nkdet.formula.exog import expectation_matrix
from nkdet.formula.expression import INTERCEPT, Key
from nkdet.formula.graph import ONE, ZERO, Tape

if TYPE_CHECKING:
    from nkdet.formula.system import System

MAX_STACKED = 1200
"""The time to solve grows with the cube of the variables, and at this many is several seconds."""


@dataclass(frozen=True)
class Stacked:
    """The tape, the registers of each of `Matrices`, and what each entry of X stands for.

    `forward` and `backward` index the entries of X that appear with a lead and with a lag.
    """

    tape: Tape
    slots: Matrices
    variables: tuple[Key, ...]
    forward: Array
    backward: Array
    carry: Array

    @cached_property
    def plan(self) -> Plan:
        """The same, as the kernels take it."""
        gf, gb = (
            np.ascontiguousarray(part) for part in (self.slots.gf[:, self.forward], self.slots.gb[:, self.backward])
        )
        return Plan(self.tape.code, self.slots._replace(gf=gf, gb=gb), self.forward, self.backward, self.carry)

    def at(self, theta: Array) -> Matrices:
        """The matrices at theta."""
        registers = self.tape.run(theta)
        return Matrices(*(registers[slots] for slots in self.slots))


class Option(NamedTuple):
    """One way to solve a regime: with these `sunspots` acting."""

    regime: int
    sunspots: tuple[str, ...]
    stacked: Stacked


def stack(
    system: System,
    sunspots: tuple[str, ...],
    wanted: Sequence[tuple[tuple[str, ...], Mapping[str, str]]],
    names: Sequence[str],
) -> list[Stacked]:
    """A system without breaks, once for each pair of the sunspots that act and the new names of its parameters.

    They share a tape in the parameters `names`.
    """
    system.require_complete()
    graph, variables = system.equations.graph, _variables(system, sunspots)
    plain = {acting: _matrices(system, variables, sunspots, acting) for acting, _ in wanted}
    every = []
    for acting, own in wanted:
        # The coefficients go apart, so that a change of volatility leaves their nodes as they are.
        blocks = plain[acting]
        g0, gf, gb, psi, r, constant = _renamed(system, [*blocks[:5], blocks.constant], own)
        sigma, noise = _renamed(system, [blocks.sigma, blocks.noise], own)
        every.append(Matrices(g0, gf, gb, psi, r, sigma, constant, noise))
    tape = graph.compile({int(node) for blocks in every for block in blocks for node in np.unique(block)}, names)
    expected = [key for name, key in system.forecasts.items() if any(name not in acting for acting in plain)]
    forward = np.array([variables.index(key) for key in expected], dtype=np.int64)
    backward = np.flatnonzero(np.any([blocks.gb.any(axis=0) for blocks in every], axis=0))
    carry = expectation_matrix(system.inputs, system.laws)
    return [Stacked(tape, Matrices(*map(tape.slots, blocks)), variables, forward, backward, carry) for blocks in every]


def _renamed(system: System, blocks: Sequence[Array], names: Mapping[str, str]) -> list[Array]:
    """All at once, so that they share any search for a steady state."""
    if not names:
        return list(blocks)
    flat = system.equations.graph.renamed(np.concatenate([block.ravel() for block in blocks]), names)
    pieces = np.split(flat, np.cumsum([block.size for block in blocks])[:-1])
    return [piece.reshape(block.shape) for piece, block in zip(pieces, blocks, strict=True)]


def _variables(system: System, sunspots: tuple[str, ...]) -> tuple[Key, ...]:
    variables = [(name, 0) for name in system.series]
    variables += [(name, j) for name in system.series for j in range(1, system.leads[name])]
    variables += [(name, -j) for name in system.series for j in range(1, system.lags[name])]
    variables += [(name, -j) for name in system.declaration.shocks or () for j in range(system.lags.get(name, 0))]
    variables += [(system.forecasts[name][0], system.forecasts[name][1] + 1) for name in sunspots]
    if len(variables) > MAX_STACKED:
        raise SolutionError(
            f"With its leads and lags the model has {len(variables):,} variables, and the limit for solving it is "
            f"{MAX_STACKED:,}. Shorten them, or write a long sum as a recursion, as in z = 0.97*F.z + 0.03*R."
        )
    return tuple(variables)


def _matrices(
    system: System, variables: tuple[Key, ...], sunspots: tuple[str, ...], acting: tuple[str, ...]
) -> Matrices:
    """The nodes of each matrix."""
    graph, size, inputs = system.equations.graph, len(variables), system.inputs
    shocks, explicit = system.shocks[: len(system.fundamentals) + len(sunspots)], system.declaration.shocks or ()
    first_sunspot = size - len(sunspots)
    at = {key: i for i, key in enumerate(variables[:first_sunspot])}
    g0, gf, gb = np.zeros((3, size, size), dtype=np.int64)
    psi, constant, noise = (np.zeros((size, k), dtype=np.int64) for k in (len(shocks), len(inputs), 1))

    def place(row: int, name: str, offset: int, node: int) -> None:
        """Put node * name(offset) on the right of an equation."""
        if (name, offset) in inputs:
            constant[row, inputs.index((name, offset))] = node
        elif offset > 0:
            gf[row, at[name, offset - 1]] = node
        elif offset < 0:
            gb[row, at[name, offset + 1]] = node
        elif name in explicit:
            psi[row, shocks.index(name)] = node
        else:
            g0[row, at[name, 0]] = graph.apply(NEG, node)

    for row, form in enumerate(system.equations.forms):
        for (name, offset), node in form.items():
            place(row, name, offset, graph.apply(NEG, node))
        if system.declaration.shocks is None:
            psi[row, row] = ONE
    for row in range(len(system.series), size):
        if row < first_sunspot or sunspots[row - first_sunspot] not in acting:
            g0[row, row] = ONE
            place(row, *variables[row], ONE)
    live = list(range(len(system.fundamentals)))
    for i, name in enumerate(sunspots):
        if name not in acting:
            continue
        row, realised = first_sunspot + i, at[system.forecasts[name]]
        live.append(len(system.fundamentals) + i)
        g0[:, row] = [graph.apply(NEG, int(node)) for node in gf[:, realised]]
        gf[:, realised] = ZERO
        g0[row, realised] = gb[row, row] = psi[row, live[-1]] = ONE
        for column, law in system.laws.items():
            if (loading := system.node(f"news.{system.sunspot_shocks[i]}.{column}")) != ZERO:
                for key, weight in (((column, 0), 1.0), ((column, -1), -law.persistence), (INTERCEPT, -law.intercept)):
                    moved = graph.apply(MUL, loading, graph.constant(weight))
                    place(row, *key, graph.apply(ADD, int(constant[row, inputs.index(key)]), moved))
    for name in system.declaration.measurement_error:
        noise[at[name, 0], 0] = graph.apply(MUL, system.node(f"me.{name}"), system.node(f"me.{name}"))
    sigma = np.zeros((len(shocks), len(shocks)), dtype=np.int64)
    sigma[np.ix_(live, live)] = _covariance(system, [shocks[i] for i in live])
    return Matrices(g0, gf, gb, psi, system.persistence(shocks), sigma, constant, noise)


def _covariance(system: System, shocks: Sequence[str]) -> list[list[int]]:
    graph, node, known = system.equations.graph, system.node, system.parameters.position
    rows = _unit_rows(system, shocks) if system.declaration.angles else []

    def entry(i: int, j: int) -> int:
        a, b = shocks[i], shocks[j]
        if system.declaration.error_cov == "cholesky" and b in system.correlated:
            return graph.dot((node(f"chol.{a}.{s}"), node(f"chol.{b}.{s}")) for s in shocks)
        if f"cov.{a}.{b}" in known:
            return node(f"cov.{a}.{b}")
        sizes = graph.apply(MUL, node(f"sigma.{a}"), node(f"sigma.{b}"))
        if i == j:
            return sizes
        return graph.apply(
            MUL, sizes, graph.dot(zip(rows[i], rows[j], strict=False)) if rows else node(f"corr.{a}.{b}")
        )

    scales = [node(f"scale.{name}") if f"scale.{name}" in known else ONE for name in shocks]
    pairs = [[sorted((i, j)) for j in range(len(shocks))] for i in range(len(shocks))]
    return [[graph.apply(MUL, entry(i, j), graph.apply(MUL, scales[i], scales[j])) for i, j in row] for row in pairs]


def _unit_rows(system: System, shocks: Sequence[str]) -> list[list[int]]:
    """The Cholesky factor of the correlations, each row in spherical coordinates (Pinheiro and Bates, 1996)."""
    graph, rows = system.equations.graph, []
    for i, shock in enumerate(shocks):
        row, left = [], ONE
        for angle in (system.node(f"corr.{other}.{shock}") for other in shocks[:i]):
            row.append(graph.apply(MUL, left, graph.apply(SIN, angle)))
            left = graph.apply(MUL, left, graph.apply(COS, angle))
        rows.append([*row, left])
    return rows
