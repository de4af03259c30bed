"""What a Dynare file declares, statement by statement. Nothing in the file is ever run."""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from nkdet.dynare.covariance import Pair
from nkdet.dynare.heteroskedastic import read_block
from nkdet.dynare.options import Options
from nkdet.dynare.source_text import SourceText, Statement
from nkdet.dynare.steady_file import read_steady_file
from nkdet.dynare.values import Value, Values, needed
from nkdet.exceptions import DataWarning, warn

_DECLARATIONS = ("var", "varexo", "parameters", "predetermined_variables", "varobs", "model_local_variable")
_ESTIMATED = ("estimated_params", "estimated_params_init", "estimated_params_bounds")
_READ_BLOCKS = ("model", "steady_state_model", "observation_trends", *_ESTIMATED)
_SKIPPED_BLOCKS = [
    "histval",
    "mshocks",
    "optim_weights",
    "osr_params_bounds",
    "conditional_forecast_paths",
    "moment_calibration",
    "irf_calibration",
    "shock_groups",
    "svar_identification",
    "epilogue",
    "matched_moments",
    "generate_irfs",
    "init2shocks",
]
_CAUSES = {
    "is for optimal policy": "ramsey_model ramsey_policy discretionary_policy planner_objective ramsey_constraints",
    "is for occasionally binding constraints": "occbin_constraints occbin_setup",
    "calls MATLAB code, which is not run": "external_function",
    "reads values from another file": "load_params_and_steady_state",
    "would change the model": """varexo_det trend_var log_trend_var change_type deterministic_trends
        model_replace model_remove var_remove estimated_params_remove var_model pac_model
        var_expectation_model trend_component_model markov_switching filter_initial_state varexobs
        homotopy_setup initval_file""",
}
_REFUSED = {word: cause for cause, words in _CAUSES.items() for word in words.split()}
FORESIGHT = ("simul", "perfect_foresight_setup", "perfect_foresight_solver", "extended_path")
ESTIMATES = ("estimation", "calib_smoother")
_RUNS = ("stoch_simul", "osr", *ESTIMATES, *FORESIGHT)
_FINDS_STEADY_STATE = ("steady", "check", "resid", "model_diagnostics", *_RUNS)
_COMMANDS = [
    "identification",
    "dynare_sensitivity",
    "osr_params",
    "forecast",
    "rplot",
    "shock_decomposition",
    "model_info",
    "data",
    "realtime_shock_decomposition",
    "plot_shock_decomposition",
    "conditional_forecast",
    "method_of_moments",
]
_OTHER_BLOCKS = ("shocks", "heteroskedastic_shocks", "initval", "endval")
_KEYWORDS = (*_DECLARATIONS, *_READ_BLOCKS, *_OTHER_BLOCKS)


class ModFile:
    """The declarations, values and blocks of a file.

    The model is taken as it stands at `run`, the first command that solves or estimates it, or `for_estimation` the
    first that estimates it. Later values and `shocks` blocks, which set up further experiments, are skipped. `options`
    are those in force there, and `estimation` those at the first command that estimates. A steady-state file beside
    `path` stands for a `steady_state_model` block, if there is none.
    """

    def __init__(
        self,
        source: SourceText,
        path: Path,
        folders: Sequence[Path],
        supplied: Mapping[str, float],
        for_estimation: bool,
    ) -> None:
        self.names: dict[str, list[str]] = {keyword: [] for keyword in _DECLARATIONS}
        self.declared_at: dict[str, Statement] = {}
        self.values = Values(self.names, supplied, [path.parent, *folders])
        self.covariance = self.values.covariance
        self.blocks: dict[str, list[Statement]] = {keyword: [] for keyword in _READ_BLOCKS}
        self.openings: dict[str, str] = {}
        self.initial: dict[str, Value] = {}
        self.heteroskedastic: list[tuple[str, int, int, float, Statement]] = []
        self.skipped = self.values.skipped
        self.run: tuple[str, Statement] | None = None
        self.options, self._in_force = Options(), Options()
        self.estimation: Options | None = None
        self.changed_before_estimation: Statement | None = None
        self._changed_at: Statement | None = None
        self._source, self._steady_file = source, path.with_name(f"{path.stem}_steadystate.m")
        # The smoother stands for an estimation only in a file that has none.
        self._estimates = [word for word in ESTIMATES if source.has(rf"{word}\b\s*[(;]")][:1]
        self._runs = self._estimates if for_estimation and self._estimates else _RUNS
        while (ahead := source.peek()) is not None:
            if not self._read(ahead):
                self._matlab(source.line())
        for caution in dict.fromkeys(self.values.cautions):
            warn(caution, DataWarning)
        if self.run is None:
            self.options = self._in_force
        if self._steady_file.exists() and (block := self.blocks["steady_state_model"]):
            self.skipped.append(f"{block[0].place}: {self._steady_file.name}, since Dynare prefers this block")
        self.blocks["steady_state_model"] = self._steady_state()

    def _steady_state(self) -> list[Statement]:
        block = self.blocks["steady_state_model"]
        return block if block or not self._steady_file.exists() else read_steady_file(self._steady_file, self.names)

    def number(self, text: str, statement: Statement) -> float:
        """The value of an expression in numbers and in names that have one."""
        return needed(self.values.in_dynare(text, statement))

    def _skip(self, statement: Statement) -> None:
        self.skipped.append(f"{statement.place}: {' '.join(statement.text.split())}")

    def _read(self, ahead: str) -> bool:
        """Read a statement of Dynare's own, if one comes next."""
        source = self._source
        word = found[0].lower() if (found := re.match(r"\w+", ahead)) else ""
        assigned = re.match(r"(\w+)\s*(?:=(?!=)|$)", ahead)
        if assigned and assigned[1] in self.names["parameters"]:
            if self._applies(statement := source.statement()):
                self.values.declare(assigned[1], statement.text.partition("=")[2], statement)
        elif word == "sigma_e" and assigned:
            raise source.line().error("`Sigma_e = ...` is not supported. Write its entries in a `shocks` block.")
        elif re.match(r"\w+\s*[=.]", ahead):
            return False
        elif word in _DECLARATIONS:
            self._declare(word, source.statement())
        elif word in (*_READ_BLOCKS, *_OTHER_BLOCKS):
            opening = source.statement()
            self._block(word, opening, source.block(opening))
        elif word in _SKIPPED_BLOCKS:
            self._skip(opening := source.statement())
            source.block(opening)
        elif word == "verbatim":
            source.statement()
            while (line := source.peek()) is not None and not re.match(r"end\s*;", line, re.IGNORECASE):
                self._matlab(source.line())
            source.line()
        elif word == "unit_root_vars":
            # Dynare ignores the names.
            statement = source.statement()
            for option in ("diffuse_filter", "nocheck"):
                self._in_force.set(option, "1", statement)
        elif word in _REFUSED:
            raise source.line().error(
                f"`{word}` {_REFUSED[word]}, and is not supported. Remove it, or write its effect into the equations."
            )
        elif word in (*_COMMANDS, *_FINDS_STEADY_STATE):
            self._command(word, source.statement())
        elif re.fullmatch(r"[\w\s,]+;.*", ahead) and (meant := difflib.get_close_matches(word, _KEYWORDS, 1, 0.9)):
            raise source.line().error(f"`{word}` is not a Dynare statement. Did you mean `{meant[0]}`?")
        else:
            return False
        self.values.leave_matlab()
        return True

    def _command(self, word: str, statement: Statement) -> None:
        self._skip(statement)
        if word in _FINDS_STEADY_STATE or word == "data":
            self._in_force.read(statement)
        if word in self._estimates and self.estimation is None:
            self.estimation, self.changed_before_estimation = Options(self._in_force), self._changed_at
        if self.run is None and word in self._runs:
            self.run, self.options = (word, statement), Options(self._in_force)
        elif self.run is None and word in _FINDS_STEADY_STATE:
            # That updates the parameters of `steady_state_model`, in case a later statement reads one.
            for line in self._steady_state():
                if (name := line.text.partition("=")[0].strip()) in self.names["parameters"]:
                    self.values.assign(name, line.error(f"'{name}' is set here, and read after `{word}`."), statement)

    def _applies(self, statement: Statement) -> bool:
        """Whether a change comes in time to count."""
        if self.run is not None:
            self._skip(statement)
            self._changed_at = self._changed_at or statement
        return self.run is None

    def _matlab(self, line: Statement) -> None:
        def on_option(name: str, text: str, at: Statement) -> None:
            value = self.values.in_dynare(text, at)
            self._in_force.set(name, repr(value).removesuffix(".0") if isinstance(value, float) else text, at)

        if self.values.follow(line, on_option, self.run is not None) and self.run is not None:
            self._changed_at = self._changed_at or line
        if (stop := self.values.returned_at) and self._source.peek() is not None:
            raise stop.error("Dynare stops at this `return`, before it solves the model. Remove it, or what follows.")

    def _declare(self, keyword: str, statement: Statement) -> None:
        body = statement.text[len(keyword) :]
        if body.lstrip().startswith("("):
            raise statement.error(f"options of `{keyword}` would change the model, and are not supported.")
        if (earlier := self.values.sizes_read_at) and keyword in ("var", "varexo", "parameters"):
            raise earlier.error(f"this MATLAB code counts what is declared later, on {statement.place}. Move that up.")
        body = re.sub(r"""\$[^$]*\$|\((?:'[^']*'|"[^"]*"|[^)])*\)""", " ", body)
        for name in body.replace(",", " ").split():
            if not re.fullmatch(r"[A-Za-z_]\w*", name) or name in _DECLARATIONS:
                raise statement.error(f"'{name}' is not a name. Is a semicolon missing?", statement.text.rfind(name))
            if keyword in ("predetermined_variables", "varobs") and name not in self.names["var"]:
                raise statement.error(f"'{name}' is not declared with `var`.")
            if (
                keyword in ("var", "varexo", "parameters")
                and self.declared_at.setdefault(name, statement) is not statement
                and name not in self.names[keyword]
            ):
                raise statement.error(f"'{name}' is declared twice.")
            if name not in self.names[keyword]:
                self.names[keyword].append(name)

    def _block(self, keyword: str, opening: Statement, body: list[Statement]) -> None:
        if keyword.startswith("estimated_params") and self.estimation is not None and "estimation" in self._estimates:
            self._skip(opening)
        elif keyword in _READ_BLOCKS:
            if keyword == "estimated_params" and self.blocks[keyword]:
                self._replace_estimated(opening)
            self.blocks[keyword] += body
            self.openings[keyword] = opening.text.lower()
        elif self._applies(opening):
            if self.values.depth:
                raise self.values.conditional(opening)
            if keyword == "shocks":
                self._shocks(opening, body)
            elif keyword == "heteroskedastic_shocks":
                kept = [] if "overwrite" in opening.text.lower() else self.heteroskedastic
                self.heteroskedastic = kept + read_block(self, body)
            else:
                self._initial_values(body)

    def _replace_estimated(self, opening: Statement) -> None:
        if "overwrite" not in opening.text.lower():
            warn(
                f"Dynare file, {opening.place}: this `estimated_params` block replaces the earlier one, as in Dynare "
                "5.3. Join them if both are meant.",
                DataWarning,
            )
        for keyword in _ESTIMATED:
            self.blocks[keyword] = []

    def _initial_values(self, body: list[Statement]) -> None:
        zeros = dict.fromkeys([*self.names["var"], *self.names["varexo"]], 0.0)
        for statement in body:
            name, _, text = statement.text.partition("=")
            if name.strip() not in zeros:
                raise statement.error(f"'{name.strip()}' is not declared with `var` or `varexo`.")
            self.initial[name.strip()] = self.values.in_dynare(text, statement, zeros | self.initial)

    def _shocks(self, opening: Statement, body: list[Statement]) -> None:
        if "overwrite" in opening.text.lower():
            self.covariance.clear()
        name, correlations = None, {}
        for statement in body:
            found = re.fullmatch(
                r"(var|corr)\s+(\w+)(?:\s*,\s*(\w+))?\s*(?:=(.+))?|(stderr|periods|values)\b(.+)",
                statement.text,
                re.DOTALL | re.IGNORECASE,
            )
            if found is None or (found[5] and name is None):
                raise statement.error("this line of the `shocks` block cannot be read.")
            kind, first, second, value, follow_up, size = found.groups()
            for shock in filter(None, (first, second)):
                if shock not in self.names["varexo"] and (second or shock not in self.names["var"]):
                    raise statement.error(
                        f"'{shock}' is not declared with `varexo`. Correlated measurement errors are not supported."
                    )
            name = first or name
            if follow_up and follow_up.lower() != "stderr":
                self._skip(statement)
            elif second:
                first, second = sorted((first, second), key=self.names["varexo"].index)
                number = self.number(value or "", statement)
                self.covariance.set_pair((first, second), Pair(number, None, statement))
                if kind.lower() == "corr":
                    correlations[first, second] = (number, statement)
            elif size or value:
                variance = self.values.in_dynare(f"({size})^2" if size else value, statement)
                if isinstance(variance, float) and variance < 0:
                    raise statement.error(f"the variance of '{name}' is negative.")
                self.covariance.variances[str(name)] = variance
        # Dynare turns a correlation into a covariance here, and a later block's variances leave that as it is.
        for pair, (correlation, statement) in correlations.items():
            covariance = correlation * self.covariance.spread(pair[0]) * self.covariance.spread(pair[1])
            self.covariance.set_pair(pair, Pair(covariance, correlation, statement))
