"""US quarterly data, 1947Q1-2022Q3, and each paper's variables built from them.

These are FRED's series as of late 2022, not the authors' own files. `load("us_quarterly").attrs` gives the
source, vintage and units of each.
"""

from __future__ import annotations

import inspect
import json
from collections.abc import Callable
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from nkdet.data.detrend import detrend
from nkdet.exceptions import DataError, check_choice, suggest

__all__ = ["load"]


def _us_quarterly() -> pd.DataFrame:
    files = resources.files(__package__)
    with (files / "us_quarterly.csv").open() as stream:
        frame = pd.read_csv(stream, index_col=0)
    frame.index = pd.PeriodIndex(frame.index, freq="Q")
    frame.attrs = json.loads((files / "us_quarterly.json").read_text())
    return frame


def _inflation(prices: pd.Series) -> pd.Series:
    return 400 * np.log(prices).diff()


def _gap(us: pd.DataFrame, gap: str, window: slice, real_time: bool = False) -> pd.Series:
    if gap == "cbo":
        return 100 * np.log(us["gdpc1"] / us["gdppot"])
    return detrend(100 * np.log(us["gdpc1"].loc[window]), gap, real_time=real_time)


def _castelnuovo_fanelli() -> pd.DataFrame:
    us, window = _us_quarterly(), slice("1954Q3", "2008Q3")
    columns = {"y": _gap(us, "cbo", window), "pi": _inflation(us["gdp"] / us["gdpc1"]) / 4, "R": us["fedfunds"] / 4}
    return pd.DataFrame(columns).loc[window]


def _us_macro() -> pd.DataFrame:
    us, window = _us_quarterly(), slice("1960Q1", None)
    columns = {"y": _gap(us, "cbo", window), "pi": _inflation(us["gdp"] / us["gdpc1"]) / 4, "R": us["fedfunds"] / 4}
    return pd.DataFrame(columns | {"labour_share": 100 * np.log(us["prs85006173"] / 100)}).loc[window]


def _cho_moreno(gap: str = "linear") -> pd.DataFrame:
    check_choice("gap", gap, ("linear", "quadratic", "cbo"))
    us, window = _us_quarterly(), slice("1954Q3", "2000Q1")
    columns = {"pi": _inflation(us["gdp"] / us["gdpc1"]), "y": _gap(us, gap, window), "R": us["fedfunds"]}
    return pd.DataFrame(columns).loc[window]


def _lubik_schorfheide() -> pd.DataFrame:
    us = _us_quarterly()
    y = detrend(100 * np.log(us["gdpc1"] / us["cnp16ov"]).loc["1955Q1":"1998Q4"], "hp")
    return pd.DataFrame({"y": y, "pi": _inflation(us["cpiaucsl"]), "R": us["fedfunds"]}).loc["1960Q1":"1997Q4"]


def _dufour_khalaf_kichian(gap: str = "real_time") -> pd.DataFrame:
    check_choice("gap", gap, ("real_time", "quadratic"))
    us = _us_quarterly()
    columns = {
        "pi": _inflation(us["gdp"] / us["gdpc1"]),
        "y": _gap(us, "quadratic", slice("1954Q3", "2005Q3"), real_time=gap == "real_time"),
        "R": us["fedfunds"],
        "wage": _inflation(us["compnfb"]),
        "commodity": _inflation(us["ppiaco"]),
    }
    return pd.DataFrame(columns).loc["1962Q1":"2005Q3"]


_BUILDERS: dict[str, Callable[..., pd.DataFrame]] = {
    "us_quarterly": _us_quarterly,
    "us_macro": _us_macro,
    "castelnuovo_fanelli": _castelnuovo_fanelli,
    "cho_moreno": _cho_moreno,
    "lubik_schorfheide": _lubik_schorfheide,
    "dufour_khalaf_kichian": _dufour_khalaf_kichian,
}


def load(name: str, **options: Any) -> pd.DataFrame:
    """A bundled data set on a quarterly PeriodIndex. Gaps and rates are in percent.

    ``"us_quarterly"``
        The FRED series gdpc1, gdp, gdppot, cpiaucsl, cnp16ov, fedfunds, compnfb, ppiaco and prs85006173, the labour
        share in nonfarm business, which ends in 2022Q2.
    ``"us_macro"``
        1960Q1-2022Q3: y (CBO gap), pi (GDP deflator) and R (funds rate), the last two at quarterly rates, and
        labour_share (100 times its log, less that of 2012), which ends in 2022Q2.
    ``"castelnuovo_fanelli"``
        1954Q3-2008Q3: y (CBO gap), pi (GDP deflator) and R (funds rate), the last two at quarterly rates.
    ``"cho_moreno"``
        1954Q3-2000Q1: pi, y and R at annual rates. `gap` is ``"linear"`` (default), ``"quadratic"`` or ``"cbo"``.
    ``"lubik_schorfheide"``
        1960Q1-1997Q4: y (HP cycle of GDP per person aged 16 and over), pi (CPI) and R at annual rates.
    ``"dufour_khalaf_kichian"``
        1962Q1-2005Q3: pi, y, R, and wage and commodity inflation at annual rates. `gap` is ``"real_time"``
        (default) or ``"quadratic"``.

    Parameters
    ----------
    name
        One of those above.
    **options
        `gap`, for the two that have a choice.

    Returns
    -------
    DataFrame
        A row a quarter and a column a series.
    """
    if name not in _BUILDERS:
        raise DataError(f"There is no data set {name!r}.{suggest(name, _BUILDERS)} Choose from {', '.join(_BUILDERS)}.")
    allowed = inspect.signature(_BUILDERS[name]).parameters
    for option in options:
        if option not in allowed:
            raise DataError(f"'{name}' has no option `{option}`. Its options: {', '.join(allowed) or 'none'}.")
    return _BUILDERS[name](**options)
