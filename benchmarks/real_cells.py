"""Models on real data, for the studies of the search and of the conclusion.

The euro area's series are those of the Area Wide Model (Fagan, Henry and Mestre, 2001), as Debian's `gretl-data`
has them. Without that package their cells are left out.
"""

from __future__ import annotations

import functools
import gzip
import os
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
from designs import BASE, base, discounting, forward_rule
from statsmodels.tsa.filters.hp_filter import hpfilter

import nkdet
from nkdet import LREModel

SAMPLES = [("1960Q1", "1979Q2"), ("1985Q1", "2007Q4"), ("1985Q1", "2019Q4"), ("1985Q1", "2022Q3")]
EURO_SAMPLES = [("1970Q2", "1989Q4"), ("1990Q1", "2014Q4")]
AREA_WIDE_MODEL = Path(os.environ.get("GRETL_DATA", "/usr/share/gretl/data")) / "misc" / "AWM18.gdt"
RULE = ["phi_pi", "phi_y", "rho"]


def united_states() -> pd.DataFrame:
    """The CBO gap, and inflation in the GDP deflator and the funds rate, at quarterly rates."""
    us = nkdet.datasets.load("us_quarterly")
    gap, inflation = 100 * np.log(us["gdpc1"] / us["gdppot"]), 100 * np.log(us["gdp"] / us["gdpc1"]).diff()
    return pd.DataFrame({"y": gap, "pi": inflation, "R": us["fedfunds"] / 4}).loc["1960Q1":"2022Q3"]


def euro_area() -> pd.DataFrame:
    """The same series, with a Hodrick-Prescott gap."""
    content = AREA_WIDE_MODEL.read_bytes()
    tree = ElementTree.fromstring(gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content)
    names = [variable.attrib["name"] for variable in tree.iter("variable")]
    table = pd.DataFrame([(row.text or "").split() for row in tree.iter("obs")], columns=names)
    table = table[["YER", "YED", "STN"]].astype(float).set_axis(pd.period_range("1970Q1", periods=len(table), freq="Q"))
    gap, inflation = hpfilter(100 * np.log(table["YER"]), 1600)[0], 100 * np.log(table["YED"]).diff()
    return pd.DataFrame({"y": gap, "pi": inflation, "R": table["STN"] / 4}).dropna()


def standard_models(quarterly: pd.DataFrame) -> dict[str, LREModel]:
    annual = quarterly * [1, 4, 4]
    return {
        "Castelnuovo-Fanelli": nkdet.models.castelnuovo_fanelli(quarterly),
        "Cho-Moreno": nkdet.models.cho_moreno(annual),
        "Fanelli": nkdet.models.fanelli(annual),
        "Lubik-Schorfheide": nkdet.models.lubik_schorfheide(annual),
        "the base model": base().with_data(quarterly),
        "with correlated shocks": base(error_cov="full").with_data(quarterly),
    }


def _on(model: LREModel, sample: tuple[str, str]) -> LREModel:
    return model.with_data(model.data, sample=sample)


@functools.cache
def standard_cells() -> dict[str, LREModel]:
    """Six models on four samples of US data."""
    models = standard_models(united_states())
    return {f"{name}, {'-'.join(one)}": _on(model, one) for name, model in models.items() for one in SAMPLES}


@functools.cache
def other_cells() -> dict[str, LREModel]:
    """Other rules, latent series, a break and the euro area. With a break, the later regime is the one tested."""
    us, cells = united_states(), {}
    models = {
        "a rule on expected inflation": base(BASE.replace("phi_pi*pi", "phi_pi*F.pi")).with_data(us),
        "no lags but the rule's": discounting(0.99).with_data(us),
        "no lags at all": forward_rule().with_data(us),
        "noise in inflation": base(measurement_error=["pi"]).with_data(us),
    }
    for name, model in models.items():
        for sample in SAMPLES[:2]:
            cells[f"{name}, {'-'.join(sample)}"] = _on(model, sample)
    whole = _on(nkdet.models.castelnuovo_fanelli(us), ("1960Q1", "2007Q4"))
    cells["a break in the rule, 1960Q1-2007Q4"] = whole.with_breaks({"1979Q3": RULE})
    cells["breaks in the rule and volatility, 1960Q1-2007Q4"] = whole.with_breaks(
        {"1979Q3": RULE, "1984Q1": ["sigma.*"]}
    )
    if AREA_WIDE_MODEL.exists():
        for name, model in standard_models(euro_area()).items():
            for sample in EURO_SAMPLES:
                cells[f"{name}, euro area, {'-'.join(sample)}"] = _on(model, sample)
    return cells


def cells() -> dict[str, LREModel]:
    return standard_cells() | other_cells()
