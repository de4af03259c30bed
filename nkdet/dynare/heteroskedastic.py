"""Dynare's `heteroskedastic_shocks` block, as breaks in standard deviations and back.

Its periods count the rows of the data from 1. `values` become fixed versions of `sigma.<shock>`, and `scales` fixed
versions of `scale.<shock>`, which multiplies that. Dynare starts its filter from the usual sizes, so it ignores what
the block says of the first period.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from nkdet._typing import Array
from nkdet.data.periods import ordinals
from nkdet.exceptions import EstimationError
from nkdet.formula.declaration import Break
from nkdet.formula.system import System
from nkdet.formula.timeline import date_label

if TYPE_CHECKING:
    from nkdet.dynare.modfile import ModFile
    from nkdet.dynare.source_text import Statement

_ITEM = re.compile(r"\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\)|[^\s,]+")


def _windows(statement: Statement, text: str) -> list[tuple[int, int]]:
    items = re.sub(r"\s*:\s*", ":", text).replace(",", " ").split()
    found = [re.fullmatch(r"(\d{1,9})(?::(\d{1,9}))?", item) for item in items]
    windows = [(int(one[1]), int(one[2] or one[1])) for one in found if one]
    if not items or len(windows) < len(items) or any(not 0 < first <= last for first, last in windows):
        raise statement.error("`periods` must be row numbers from 1, or ranges such as 86:87.")
    return windows


def read_block(file: ModFile, body: list[Statement]) -> list[tuple[str, int, int, float, Statement]]:
    """(parameter, first period, last period, value, statement) for each entry."""
    entries, shock, windows = [], None, list[tuple[int, int]]()
    for statement in body:
        word, text = (re.split(r"\s+|(?=\()", statement.text.strip(), maxsplit=1) + [""])[:2]
        if word.lower() == "var":
            if (shock := text.strip()) not in file.names["varexo"]:
                raise statement.error(f"'{shock}' is not declared with `varexo`.")
            windows = []
        elif word.lower() == "periods" and shock:
            windows = _windows(statement, text)
        elif word.lower() in ("values", "scales") and windows:
            if len(numbers := [abs(file.number(item, statement)) for item in _ITEM.findall(text)]) != len(windows):
                raise statement.error(f"there are {len(numbers)} {word} for {len(windows)} entries of `periods`.")
            name = f"{'sigma' if word.lower() == 'values' else 'scale'}.{shock}"
            entries += [(name, *window, number, statement) for window, number in zip(windows, numbers, strict=True)]
        else:
            raise statement.error(
                "this line cannot be read. The block takes `var`, then `periods`, then `values` or `scales`."
            )
    return entries


def with_block(file: ModFile, system: System, origin: int, index: pd.Index | None) -> System:
    """The system with the file's entries. `origin` is the ordinal of period 1, and `index` has the sample, if any."""
    freq = index.freqstr if isinstance(index, pd.PeriodIndex) else None
    breaks, fixed, taken = [], {}, list[tuple[str, int, int]]()
    for name, first, last, value, statement in file.heteroskedastic:
        kind, shock = name.split(".", 1)
        if any(shock == other and first <= end and begin <= last for other, begin, end in taken):
            raise statement.error(f"'{shock}' is given two sizes in one period. Keep one.")
        taken.append((shock, first, last))
        if kind == "sigma" and any(
            one.startswith("cov.") and shock in one.split(".") for one in system.parameters.names
        ):
            raise statement.error(
                f"'{shock}' has a fixed covariance, which `values` would move. Give it a `corr`, or use `scales`."
            )
        start, stop = max(origin + first - 1, origin + 1), origin + last
        if index is not None:
            start, stop = max(origin + first - 1, int(ordinals(index)[0]) + 1), min(stop, int(ordinals(index)[-1]) + 1)
        if start < stop and shock in system.shocks:
            breaks.append(Break(start, stop, (name,), freq))
            fixed[f"{name}.{date_label(start, freq)}"] = value
    scales = {name: 1.0 for one in breaks for name in one.names if name.startswith("scale.")}
    return (
        system.variant(fixed=system.declaration.fixed | scales).with_breaks(breaks, {}, fixed, {}) if breaks else system
    )


def block_lines(system: System, theta: Array, shocks: Mapping[str, str], index: pd.Index | None) -> list[str]:
    """Of a model whose breaks are all in standard deviations. `shocks` has Dynare's names for them."""
    parameters, timeline = system.parameters, system.timeline
    for name, (plain, _) in parameters.versions.items():
        if parameters.kinds[parameters.position[name]] not in ("sigma", "scale"):
            raise EstimationError(
                f"to_dynare cannot take a model with breaks in '{plain}': Dynare lets only the shocks' standard "
                "deviations change. Export the model without that break, at one regime's values."
            )
    if index is None and (timeline.freq or any(one.stop is None for one in system.declaration.breaks)):
        raise EstimationError(
            "Dynare counts the periods of a break in rows of the data. Give the model its data first."
        )
    origin = 0 if index is None else int(ordinals(index)[0])
    if timeline.starts[0] <= origin:
        raise EstimationError("Dynare ignores a change of volatility in the first period. Start the window later.")
    ends, lines = [*timeline.starts[1:], timeline.starts[-1] if index is None else origin + len(index)], []
    for shock, safe in shocks.items():
        entries: dict[str, dict[str, float]] = {"values": {}, "scales": {}}
        for start, stop, names in zip(timeline.starts, ends, timeline.names[1:], strict=True):
            sigma, scale, periods = (
                names.get(f"sigma.{shock}"),
                names.get(f"scale.{shock}"),
                f"{start - origin + 1}:{stop - origin}",
            )
            factor = float(theta[parameters.position[scale]]) if scale else 1.0
            if start < stop and sigma and sigma in parameters.versions:
                entries["values"][periods] = float(theta[parameters.position[sigma]]) * factor
            elif start < stop and factor != 1:
                entries["scales"][periods] = factor
        lines += [
            f"var {safe}; periods {', '.join(own)}; {kind} {' '.join(map(repr, own.values()))};"
            for kind, own in entries.items()
            if own
        ]
    return lines
