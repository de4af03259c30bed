"""The determinacy test on a moving window."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from nkdet.analysis.determinacy.results import DeterminacyTest
from nkdet.analysis.rolling.results import RollingDeterminacy
from nkdet.analysis.source import Source
from nkdet.data.panel import Panel
from nkdet.exceptions import DataError, EstimationError, NkdetError, check_count, held_warnings
from nkdet.replications import parallel
from nkdet.replications.tally import digest

NUMBERS = ["stat", "pvalue_determinacy", "pvalue_indeterminacy", "specification_pvalue", "spectral_radius"]


@dataclass(frozen=True)
class OnOtherData:
    """Call with a panel for the row of a `test` of the source's model on it, and the warnings held back.

    The row may end `with_estimates`: those in the region that fits best.
    """

    source: Source
    test: Callable[[Source], DeterminacyTest]
    with_estimates: bool = False

    def __call__(self, panel: Panel) -> tuple[dict[str, Any], list[str]]:
        row: dict[str, Any] = dict.fromkeys(["conclusion", "favours", "verdict"], "failed") | dict.fromkeys(
            NUMBERS, math.nan
        )
        with held_warnings() as held:
            try:
                spec = self.source.spec.within(panel)
                found = self.test(Source(spec, None, self.source.publish))
                regions = found.regions
            except NkdetError as error:
                return row | {"reason": str(error)}, [*held, f"Failed: {error}"]
        best = regions.indeterminate if regions.stat > 0 and regions.indeterminate else regions.determinate
        estimates = best.params.add_prefix("ml.").to_dict() if self.with_estimates and best else {}
        return {
            "conclusion": found.conclusion,
            "favours": regions.favours,
            "verdict": found.verdict,
            "stat": regions.stat,
            "pvalue_determinacy": regions.pvalue_determinacy,
            "pvalue_indeterminacy": regions.pvalue_indeterminacy,
            "specification_pvalue": found.specification.pvalue if found.specification else math.nan,
            "spectral_radius": regions.table["spectral radius"].iloc[int(regions.table["log-likelihood"].argmax())],
            "reason": found.reason,
        } | estimates, held


def rolling_determinacy(
    source: Source,
    test: Callable[[Source], DeterminacyTest],
    window: int,
    *,
    step: int,
    alpha: float,
    n_jobs: int | None,
) -> RollingDeterminacy:
    """Each window has its own means, and is fitted from the model's start values."""
    check_count("window", window, 2)
    check_count("step", step)
    panel = source.spec.data
    index = panel.sample(source.system.observed, False, ragged=True).index
    if window > len(index):
        raise DataError(f"window={window} is longer than the sample, which has {len(index)} periods. Shorten it.")
    offset = panel.index.get_loc(index[0])
    firsts = list(range(0, len(index) - window + 1, step))
    panels = [panel.between(offset + first, offset + first + window) for first in firsts]
    rows, held = zip(*parallel.run(OnOtherData(source, test), panels, n_jobs, "windows"), strict=True)
    table = pd.DataFrame(rows, index=index[[first + window - 1 for first in firsts]].rename("end"))
    table.insert(0, "start", index[firsts])
    failed = table["conclusion"] == "failed"
    if failed.all():
        raise EstimationError(f"The test failed in every window. In the first: {table['reason'].iloc[0]}")
    warnings = dict(zip(table.index, held, strict=True))
    return RollingDeterminacy(
        table=table,
        window=window,
        alpha=alpha,
        warnings={end: messages for end, messages in warnings.items() if messages},
        n_failed=int(failed.sum()),
        _notes=digest(warnings, "windows"),
    )
