"""How dates, durations and missing values are stored, with their time zones and to their own precision."""

from __future__ import annotations

import datetime
from typing import Any

import pandas as pd

from nkdet.exceptions import StorageError
from nkdet.storage.codec import Kind, Parts


def _zone_part(zone: Any) -> str | float | None:
    """A time zone's name, or else its offset in seconds."""
    if zone is None:
        return None
    if name := getattr(zone, "key", None) or getattr(zone, "zone", None):
        return str(name)
    if (offset := zone.utcoffset(None)) is not None:
        return float(offset.total_seconds())
    raise StorageError(
        "This time zone has no name to store. Convert to a named one, as in tz_convert('Europe/London')."
    )


def _in_zone(utc: Any, zone: str | float | None) -> Any:
    if zone is None:
        return utc
    if not isinstance(zone, str):
        return utc.tz_localize("UTC").tz_convert(datetime.timezone(datetime.timedelta(seconds=zone)))
    if zone.startswith("dateutil/"):
        raise ValueError("it names a file as a time zone")
    return utc.tz_localize("UTC").tz_convert(zone)


def _times_parts(times: Any) -> Parts:
    return {"utc": (times.tz_convert(None) if times.tz else times).to_numpy(), "zone": _zone_part(times.tz)}


def _index_parts(index: pd.DatetimeIndex) -> Parts:
    # A frequency such as business days with holidays is more than its name.
    named = index.freq is not None and pd.tseries.frequencies.to_offset(index.freqstr) == index.freq
    return _times_parts(index) | {"freq": index.freqstr if named else None, "name": index.name}


def _timestamp(iso: str) -> pd.Timestamp:
    return pd.Timestamp(iso)


TIME_KINDS: dict[Any, Kind] = {
    pd.DatetimeIndex: Kind(
        "datetime_index",
        _index_parts,
        lambda utc, zone, freq, name: pd.DatetimeIndex(_in_zone(pd.DatetimeIndex(utc), zone), freq=freq, name=name),
    ),
    pd.arrays.DatetimeArray: Kind("times", _times_parts, lambda utc, zone: _in_zone(pd.DatetimeIndex(utc), zone).array),
    pd.Timestamp: Kind("time", _times_parts, lambda utc, zone: _in_zone(pd.Timestamp(utc), zone)),
    datetime.datetime: Kind(
        "python_time",
        lambda time: _times_parts(pd.Timestamp(time)),
        lambda utc, zone: _in_zone(pd.Timestamp(utc), zone).to_pydatetime(),
    ),
    datetime.date: Kind("day", lambda day: {"iso": day.isoformat()}, lambda iso: datetime.date.fromisoformat(iso)),
    datetime.timedelta: Kind("duration", lambda span: {"value": pd.Timedelta(span).to_numpy()}, pd.Timedelta),
    type(pd.NaT): Kind("missing_time", lambda _: {}, lambda: pd.NaT),
    type(pd.NA): Kind("missing", lambda _: {}, lambda: pd.NA),
    # Format 1 wrote every date and time so. Nothing is written so now.
    lambda thing: False: Kind("timestamp", lambda _: {}, _timestamp),
}
