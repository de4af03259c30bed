"""The `estimated_params` blocks: what is free, where it starts, its bounds and its prior."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import Any

from nkdet import priors
from nkdet.dynare.modfile import ModFile
from nkdet.dynare.source_text import Statement
from nkdet.exceptions import EstimationError


@dataclass
class Estimated:
    """One free parameter. A start of None is to come from its prior's `mean` or from the calibration."""

    statement: Statement
    start: float | None = None
    low: float | None = None
    high: float | None = None
    prior: Any = None
    mean: float | None = None


def correlation_name(file: ModFile, first: str, second: str) -> str:
    """The parameter that holds the correlation of two shocks."""
    return "corr." + ".".join(sorted((first, second), key=file.names["varexo"].index))


def _subject(file: ModFile, statement: Statement) -> tuple[str, list[str]]:
    """The parameter that a line is about, and its other fields."""
    head, *fields = (field.strip() for field in re.split(r",(?![^()]*\))", statement.text))
    kind, _, name = " ".join(head.split()).partition(" ")
    kind = kind.lower()
    if kind == "stderr" and name in file.names["varexo"] + file.names["var"]:
        return f"{'sigma' if name in file.names['varexo'] else 'me'}.{name}", fields
    if kind == "corr" and fields and {name, fields[0]} <= set(file.names["varexo"]):
        return correlation_name(file, name, fields[0]), fields[1:]
    if head not in file.names["parameters"]:
        raise statement.error(f"'{head}' is not a declared parameter, shock, or pair of shocks.")
    return head, fields


def _prior(shape: str, numbers: list[float | None], statement: Statement) -> Any:
    mean, sd, third, fourth = [*numbers, None, None, None, None][:4]
    if shape == "uniform_pdf" and third is not None and fourth is not None:
        return priors.uniform(third, fourth)
    if mean is None or sd is None:
        raise statement.error("this prior needs a mean and a standard deviation.")
    if shape == "uniform_pdf":
        return priors.uniform(mean - math.sqrt(3) * sd, mean + math.sqrt(3) * sd)
    if shape == "beta_pdf":
        return priors.beta(mean, sd, lower=third or 0.0, upper=1.0 if fourth is None else fourth)
    if shape == "gamma_pdf":
        return priors.gamma(mean, sd, lower=third or 0.0)
    if shape == "normal_pdf":
        return priors.normal(mean, sd)
    if shape == "weibull_pdf" and not third:
        return priors.weibull(mean, sd)
    if shape in ("inv_gamma_pdf", "inv_gamma1_pdf", "inv_gamma2_pdf"):
        # For this family alone, Dynare's mean is that before the shift.
        family = priors.inv_gamma if shape == "inv_gamma2_pdf" else priors.inv_gamma1
        return family(mean + (third or 0.0), sd, lower=third or 0.0)
    raise statement.error(f"this {shape} prior is not supported. Remove it, and pass a SciPy distribution in `priors`.")


def _numbers(file: ModFile, fields: list[str], statement: Statement) -> list[float | None]:
    return [file.number(field, statement) if field and field.lower() != "nan" else None for field in fields]


def read_estimated(file: ModFile) -> dict[str, Estimated]:
    """The free parameters, in the file's order."""
    found: dict[str, Estimated] = {}
    for statement in file.blocks["estimated_params"]:
        name, fields = _subject(file, statement)
        if name in found:
            raise statement.error(f"'{name}' is estimated twice.")
        at = next((i for i, field in enumerate(fields) if field.lower().endswith("_pdf")), len(fields))
        if at not in (0, 1, 3):
            raise statement.error("expected a start value, or a start value and two bounds.")
        entry = found[name] = Estimated(statement, *_numbers(file, fields[:at], statement))
        if at < len(fields):
            shape, numbers = fields[at].lower(), _numbers(file, fields[at + 1 :], statement)
            try:
                entry.prior = _prior(shape, numbers, statement)
            except EstimationError as error:
                raise statement.error(str(error)) from None
            entry.mean = float(entry.prior.mean()) if shape == "uniform_pdf" else numbers[0]
    for block, attributes in (("estimated_params_init", ("start",)), ("estimated_params_bounds", ("low", "high"))):
        for statement in file.blocks[block]:
            name, fields = _subject(file, statement)
            if name not in found or len(fields) != len(attributes):
                raise statement.error(f"expected a parameter of `estimated_params` and {len(attributes)} numbers.")
            for attribute, value in zip(attributes, _numbers(file, fields, statement), strict=True):
                setattr(found[name], attribute, value)
    return found
