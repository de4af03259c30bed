"""What three of the conclusion's thresholds buy: its answers with each at other values.

Usage: thresholds.py [samples an economy]

The test of the equations is left out, since none of the three bears on it. Finished samples are kept in the file that
the variable NKDET_KEEP names, if it is set.
"""

from __future__ import annotations

import math
import sys
import warnings
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from common import kept_rows, show
from designs import DISCOUNTING_BOUNDS, Design, designs, discounting

from nkdet import LREModel, thresholds
from nkdet.analysis.determinacy.evidence import Evidence
from nkdet.analysis.determinacy.rule import decide
from nkdet.analysis.regions.best_fits import Regions
from nkdet.analysis.regions.compare_regions import fit_regions
from nkdet.analysis.regions.rule import INCONCLUSIVE, favour
from nkdet.analysis.regions.wider_fits import fit_wider_models
from nkdet.analysis.source import source_of
from nkdet.optimize.hopping import ROUND

SEED, LEVEL = 29, 0.05


class Trial(NamedTuple):
    threshold: str
    values: list[float]
    design: Design


def trials() -> list[Trial]:
    """For each threshold, an economy that needs the guard, and for the costly ones an economy that pays for it."""
    flat, correlated = designs()[5], designs()[20]
    debt = LREModel.from_formula(
        "pi = {a=0.5}*F.pi + 0.2*L.pi; b = {r=0.995}*L.b - pi",
        params={"sigma.b": 0.05},
        bounds={"a": (0.1, 2), "r": (0.5, 0.9999)},
    )
    drifting = Design("determinate", "a debt with a root of 0.995", debt, debt.solve())
    patient = discounting(0.99)
    options = {"params": dict(patient.start_params, beta=0.75), "errors": "ar1"}
    narrow = LREModel.from_formula(patient.formula, bounds=DISCOUNTING_BOUNDS | {"beta": (0.7, 0.8)}, **options)
    too_tight = Design("indeterminate", "discount factor bounded by 0.7 and 0.8", narrow, patient.solve())
    return [
        Trial("COSTLY_DEMEANING", [thresholds.COSTLY_DEMEANING, math.inf], drifting),
        Trial("DECISIVE", [1, thresholds.DECISIVE, math.inf], correlated),
        Trial("DECISIVE", [1, thresholds.DECISIVE, math.inf], flat),
        Trial("RELAXATIONS", [0, 1, thresholds.RELAXATIONS], too_tight),
    ]


def conclusion(regions: Regions) -> str:
    is_rejected = favour(regions.evidence, LEVEL).word != INCONCLUSIVE
    wider = fit_wider_models(regions, LEVEL) if is_rejected else None
    return decide(Evidence(regions.evidence, wider=wider), LEVEL).word


def one(number: int, sample: int) -> dict[str, Any]:
    """The conclusion at each value, and the region that the first comparison favours."""
    warnings.simplefilter("ignore")
    name, values, design = trials()[number]
    source = source_of(design.draw(np.random.default_rng([SEED, number, sample])))
    words, favoured, regions = [], [], None
    for value in values:
        with mock.patch.object(thresholds, name, value):
            # Only this threshold bears on the model as written.
            if regions is None or name == "COSTLY_DEMEANING":
                regions = fit_regions(source, n_starts=ROUND, seed=0, n_jobs=1)[0]
            favoured.append(favour(regions.evidence, LEVEL).word)
            words.append(conclusion(regions))
    return {"number": number, "sample": sample, "words": words, "favoured": favoured}


def main(samples: int = 30) -> None:
    table = kept_rows(one, [(number, sample) for sample in range(samples) for number in range(len(trials()))])
    rows = []
    for number, found in table.groupby("number"):
        name, values, design = trials()[number]
        for i, value in enumerate(values):
            words, favoured = found["words"].str[i], found["favoured"].str[i]
            no_error = [design.truth, INCONCLUSIVE]
            shares = [words == design.truth, ~words.isin(no_error), ~favoured.isin(no_error)]
            rows.append([name, design.name, f"{value:g}", *(f"{100 * share.mean():.0f}" for share in shares)])
    show(rows, ["threshold", "economy", "value", "right", "wrong", "regions alone wrong"])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
