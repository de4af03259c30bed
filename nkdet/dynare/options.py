"""The options of Dynare's commands that bear on its numbers. Each holds from where it is set to the end of the file."""

from __future__ import annotations

import re
from typing import NamedTuple

from nkdet.dynare.source_text import Statement
from nkdet.dynare.values import evaluate, needed

QZ_CRITERIUM = 1 + 1e-6

_REFUSED = {
    "dsge_var": "a DSGE-VAR is not the model's own likelihood",
    "dsge_varlag": "a DSGE-VAR is not the model's own likelihood",
    "endogenous_prior": "priors on the data's moments are not supported",
    "partial_information": "agents here see every variable",
    "prior_restrictions.status": "restrictions written in MATLAB are not run",
    "ramsey_policy": "optimal policy is not supported",
    "discretionary_policy": "optimal policy is not supported",
}
_OPTION = re.compile(r"""\s*([\w.]+)\s*(?:=((?:'[^']*'|"[^"]*"|\((?:[^()]|\([^()]*\))*\)|\[[^\]]*\]|[^,])*))?,?""")
_FIELDS = {"steadystate.nocheck": "nocheck", "harvey_scale_factor": "first_variance"}


class Option(NamedTuple):
    """An option's text, and where it was set."""

    text: str
    statement: Statement


class Options(dict[str, Option]):
    """By name, in lower case."""

    def set(self, name: str, text: str, statement: Statement) -> None:
        """Follow one setting. An option that is only named has the text "1"."""
        name = _FIELDS.get(name.lower(), name.lower())
        self[name] = Option({"true": "1", "false": "0", "[]": "0"}.get(text.strip().lower(), text.strip()), statement)

    def read(self, statement: Statement) -> None:
        """Follow the options in a command's brackets."""
        inside = re.match(r"\w+\s*\((.*)\)", statement.text, re.DOTALL)
        for found in _OPTION.finditer(inside[1] if inside else ""):
            self.set(found[1], found[2] or "1", statement)

    def number(self, name: str, default: float = 0.0) -> float:
        """An option's value."""
        return needed(evaluate(self[name].text, lambda _: None, self[name].statement)) if name in self else default

    def word(self, name: str) -> str:
        """An option that is a name, without its quotes."""
        return self[name].text.strip("'\"") if name in self else ""

    def check(self) -> None:
        """Refuse what would change the solution or the likelihood, and is not applied."""
        for name, reason in _REFUSED.items():
            if name in self and self[name].text != "0":
                raise self[name].statement.error(f"the option `{name}` is refused: {reason}. Remove it.")
        if (limit := self.number("qz_criterium")) and abs(limit - 1) > 1.001 * (QZ_CRITERIUM - 1):
            raise self["qz_criterium"].statement.error(
                f"qz_criterium={limit:g} moves the line between stable and unstable roots, which here is "
                f"{QZ_CRITERIUM}. Remove it."
            )

    def filter(self) -> tuple[int, float | None]:
        """The presample, and the first covariance's scale or None for the stationary and diffuse start."""
        start = self.number("lik_init", 1)
        if start not in (1, 2, 3):
            raise self["lik_init"].statement.error(f"lik_init={start:g} is not supported. Use 1, 2 or 3.")
        return int(self.number("presample")), self.number("first_variance", 10.0) if start == 2 else None
