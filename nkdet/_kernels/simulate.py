"""Paths of a linear system."""

from __future__ import annotations

from nkdet._kernels.jit import leaf
from nkdet._typing import Array


@leaf
def propagate(transition: Array, inputs: Array, path: Array) -> None:
    """Fill the rows of `path` after the first with s_t = transition s_{t-1} + inputs[t - 1]."""
    m = path.shape[1]
    for t in range(inputs.shape[0]):
        for i in range(m):
            value = inputs[t, i]
            for j in range(m):
                value += transition[i, j] * path[t, j]
            path[t + 1, i] = value
