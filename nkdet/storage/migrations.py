"""From each format of the saved file to the next. `load` takes an old file through every later step.

A step changes the objects as JSON, before any is built, so it never depends on today's classes.
"""

from __future__ import annotations

from collections.abc import Callable

from nkdet.storage.codec import Parts


def _to_format_2(kind: str, parts: Parts) -> None:
    if kind == "determinacy_test":
        del parts["gmm_radius"]
    if kind == "determinacy_map":
        parts["boundary"] = None
    if kind == "data":
        # A column that was not numeric held a message, which quoted one of its cells.
        columns = parts["columns"]["dict"]
        columns |= {name: None for name, values in columns.items() if isinstance(values, str)}


STEPS: list[Callable[[str, Parts], None]] = [_to_format_2]
FORMAT = len(STEPS) + 1


def migrate(objects: list[Parts], written: int) -> None:
    """Bring the objects of a file in the format `written` up to today's."""
    if written not in range(1, FORMAT + 1):
        raise ValueError(f"there is no format {written!r}")
    for step in STEPS[written - 1 :]:
        for entry in objects:
            step(entry["kind"], entry["parts"])
