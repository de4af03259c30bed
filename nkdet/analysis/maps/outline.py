"""The outline of a region on a grid of two parameters, from where its boundary crosses the grid's lines."""

from __future__ import annotations

import itertools
from collections import defaultdict

import numpy as np

from nkdet._typing import Array
from nkdet.analysis.maps.grid import Grid


def cells(grid: Grid, code: Array, boundary: Array) -> tuple[dict[int, list[list[Array]]], list[list[Array]]]:
    """Polygons that cover the points with each `code`, and the segments of the `boundary` of those with 0.

    Two other regions meet half way. Where a cell's corners are in and out by turns, two boundaries cross in it, as
    they do in Leeper's model.
    """
    exact = {frozenset(pair): point for pair, point in zip(grid.changes(code == 0).tolist(), boundary, strict=True)}
    polygons, segments, width = defaultdict[int, list[list[Array]]](list), list[list[Array]](), grid.shape[1]
    for i, j in itertools.product(range(grid.shape[0] - 1), range(width - 1)):
        corners = [(i + a) * width + j + b for a, b in ((0, 0), (1, 0), (1, 1), (0, 1))]
        pairs = list(itertools.pairwise([*corners, corners[0]]))
        sides = [exact.get(frozenset((a, b)), (grid.points[a] + grid.points[b]) / 2) for a, b in pairs]
        if len(cut := [side for pair, side in zip(pairs, sides, strict=True) if frozenset(pair) in exact]) == 4:
            centre = np.array([cut[0][0] + cut[2][0], cut[1][1] + cut[3][1]]) / 2
            segments += [[point, centre] for point in cut]
            for k, row in enumerate(corners):
                polygons[code[row]].append([cut[k - 1], grid.points[row], cut[k], centre])
            continue
        segments += [cut] if cut else []
        for own in set(code[corners]):
            polygon = []
            for (a, b), side in zip(pairs, sides, strict=True):
                polygon += [grid.points[a]] * int(code[a] == own) + [side] * int((code[a] == own) != (code[b] == own))
            polygons[own].append(polygon)
    return polygons, segments
