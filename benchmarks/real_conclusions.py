"""The conclusion of six small models on four samples of US data, each under five seeds."""

from __future__ import annotations

import collections
import warnings

import numpy as np
import pandas as pd
from common import show
from designs import base
from joblib import Parallel, delayed

import nkdet

SAMPLES = [("1960Q1", "1979Q2"), ("1985Q1", "2007Q4"), ("1985Q1", "2019Q4"), ("1985Q1", "2022Q3")]
SEEDS = 5


def series(scale: float) -> pd.DataFrame:
    """The CBO gap, and inflation in the GDP deflator and the funds rate, at quarterly rates times `scale`."""
    us = nkdet.datasets.load("us_quarterly")
    rates = {"pi": 100 * np.log(us["gdp"] / us["gdpc1"]).diff(), "R": us["fedfunds"] / 4}
    return pd.DataFrame({"y": 100 * np.log(us["gdpc1"] / us["gdppot"])} | {k: scale * v for k, v in rates.items()})


def models() -> dict[str, nkdet.LREModel]:
    quarterly, annual = (series(scale).loc["1960Q1":"2022Q3"] for scale in (1, 4))
    return {
        "Castelnuovo-Fanelli": nkdet.models.castelnuovo_fanelli(quarterly),
        "Cho-Moreno": nkdet.models.cho_moreno(annual),
        "Fanelli": nkdet.models.fanelli(annual),
        "Lubik-Schorfheide": nkdet.models.lubik_schorfheide(annual),
        "the base model": base().with_data(quarterly),
        "with correlated shocks": base(error_cov="full").with_data(quarterly),
    }


def one(name: str, sample: tuple[str, str], seed: int) -> tuple[str, str]:
    warnings.simplefilter("ignore")
    model = models()[name]
    test = model.with_data(model.data, sample=sample).determinacy_test(seed=seed, n_jobs=1)
    return test.conclusion, test.reason


def main() -> None:
    keys = [(name, sample, seed) for name in models() for sample in SAMPLES for seed in range(SEEDS)]
    words = collections.defaultdict(list)
    for (name, sample, seed), (word, reason) in zip(
        keys, Parallel(-1, return_as="generator")(delayed(one)(*key) for key in keys), strict=True
    ):
        if word not in words[name, sample]:
            print(f"{name}, {'-'.join(sample)}, seed {seed}: {word}. {reason}", flush=True)
        words[name, sample].append(word)
    rows = [[name, *(" or ".join(dict.fromkeys(words[name, sample])) for sample in SAMPLES)] for name in models()]
    show(rows, ["model", *("-".join(sample) for sample in SAMPLES)])


if __name__ == "__main__":
    main()
