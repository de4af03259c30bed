"""How the objects of pandas, NumPy and SciPy are stored."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from nkdet.exceptions import StorageError
from nkdet.storage.codec import Kind, Parts, register
from nkdet.storage.times import TIME_KINDS


def _values(column: pd.Series | pd.Index) -> Any:
    """An array of NumPy or of pandas, periods as an index, and text in pandas' default type as a list."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return pd.PeriodIndex(column).rename(None)
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy()
    return column.tolist() if str(column.dtype) == "str" and column.notna().any() else column.array


def _dtype(values: Any) -> Any:
    return getattr(values, "dtype", None)


def _series_parts(series: pd.Series) -> Parts:
    return {"values": _values(series), "index": series.index, "name": series.name, "attrs": dict(series.attrs)}


def _series(values: Any, index: Any = None, name: Any = None, attrs: Parts | None = None) -> pd.Series:
    series = pd.Series(values, index=index, name=name, dtype=_dtype(values))
    series.attrs = attrs or {}
    return series


def frame_parts(frame: pd.DataFrame) -> Parts:
    """The `values` are one array if all are floats, and otherwise a list of columns."""
    floats = all(dtype == np.dtype(float) for dtype in frame.dtypes)
    values = frame.to_numpy(dtype=float) if floats else [_values(column) for _, column in frame.items()]
    return {"index": frame.index, "columns": frame.columns, "values": values, "attrs": dict(frame.attrs)}


def build_frame(index: pd.Index, columns: pd.Index, values: Any, attrs: Parts) -> pd.DataFrame:
    """The reverse of `frame_parts`."""
    if isinstance(values, list):
        values = dict(enumerate(map(_series, values)))
    frame = pd.DataFrame(values).set_axis(index, axis=0).set_axis(columns, axis=1)
    frame.attrs = attrs
    return frame


def is_distribution(thing: Any) -> bool:
    """Whether it can serve as a prior."""
    return hasattr(thing, "ppf")


def _family(name: Any) -> Any:
    """One of SciPy's continuous distributions, or None."""
    from scipy import stats

    found = vars(stats).get(name)
    return found if isinstance(found, stats.rv_continuous) else None


def _distribution_parts(prior: Any) -> Parts:
    family = getattr(prior, "dist", None)
    if family is None or type(family) is not type(_family(family.name)):
        raise StorageError(
            "A prior of your own class cannot be stored, because a file holds no code. Use one from nkdet.priors or "
            "scipy.stats, or keep the numbers alone, as in nkdet.save(results.draws, path)."
        )
    return {"family": family.name, "args": list(prior.args), "keywords": dict(prior.kwds)}


def _distribution(family: str, args: list[float], keywords: Parts) -> Any:
    if _family(family) is None:
        raise ValueError(f"SciPy has no distribution called {family!r}")
    from nkdet._frozen import Distribution

    return Distribution(_family(family), *args, **keywords)


def _typed_parts(array: Any) -> Parts:
    """Of a column such as Int64 or string, which can hold pandas' NA."""
    return {"values": [None if pd.isna(value) else value for value in array], "dtype": str(array.dtype)}


def register_foreign() -> None:
    """Register them all."""
    kinds: dict[Any, Kind] = {
        pd.DataFrame: Kind("frame", frame_parts, build_frame),
        pd.Series: Kind("series", _series_parts, _series),
        pd.Index: Kind(
            "index",
            lambda index: {"values": _values(index), "name": index.name},
            lambda values, name: pd.Index(values, name=name, dtype=_dtype(values), tupleize_cols=False),
        ),
        pd.RangeIndex: Kind(
            "range_index",
            lambda index: {"start": index.start, "stop": index.stop, "step": index.step, "name": index.name},
            pd.RangeIndex,
        ),
        pd.PeriodIndex: Kind(
            "period_index",
            lambda index: {"ordinals": index.asi8, "freq": index.freqstr, "name": index.name},
            pd.PeriodIndex.from_ordinals,
        ),
        pd.MultiIndex: Kind(
            "multi_index",
            lambda index: {"levels": list(index.levels), "codes": list(index.codes), "names": list(index.names)},
            pd.MultiIndex,
        ),
        pd.Period: Kind("period", lambda period: {"ordinal": period.ordinal, "freq": period.freqstr}, pd.Period),
        pd.Categorical: Kind(
            "categorical",
            lambda one: {"codes": one.codes, "categories": one.categories, "ordered": one.ordered},
            pd.Categorical.from_codes,
        ),
        pd.arrays.IntervalArray: Kind(
            "intervals",
            lambda one: {"left": one.left, "right": one.right, "closed": one.closed},
            pd.arrays.IntervalArray.from_arrays,
        ),
        pd.Interval: Kind(
            "interval", lambda one: {"left": one.left, "right": one.right, "closed": one.closed}, pd.Interval
        ),
        pd.api.extensions.ExtensionArray: Kind(
            "typed_array", _typed_parts, lambda values, dtype: pd.array(values, dtype)
        ),
        np.random.SeedSequence: Kind(
            "seed_sequence",
            lambda seeds: {"entropy": seeds.entropy, "spawn_key": seeds.spawn_key},
            np.random.SeedSequence,
        ),
        is_distribution: Kind("distribution", _distribution_parts, _distribution),
    }
    for applies, kind in (kinds | TIME_KINDS).items():
        register(applies, kind)
