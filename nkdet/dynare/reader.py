"""From a Dynare file to a system."""

from __future__ import annotations

import dataclasses
import itertools
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from nkdet._kernels.tape import LESS
from nkdet.data.panel import Panel, as_frame
from nkdet.data.periods import ordinals, time_index
from nkdet.dynare.datafile import ROW_OPTIONS, in_logs, load_datafile
from nkdet.dynare.estimated import Estimated, read_estimated
from nkdet.dynare.expansion import expand
from nkdet.dynare.heteroskedastic import with_block
from nkdet.dynare.matlab_code import shown
from nkdet.dynare.modfile import ESTIMATES, FORESIGHT, ModFile
from nkdet.dynare.source_text import SourceText
from nkdet.dynare.translate import Translator
from nkdet.dynare.trend import TIME
from nkdet.exceptions import (
    DataError,
    DataWarning,
    FormulaError,
    IdentificationWarning,
    SolutionError,
    SolutionWarning,
    held_warnings,
    suggest,
    warn,
)
from nkdet.formula.calculus import gradient, leaves
from nkdet.formula.declaration import Declaration, read_bounds
from nkdet.formula.equations import Equations
from nkdet.formula.expression import NOT_LINEAR
from nkdet.formula.graph import SERIES
from nkdet.formula.parse import parse_equations
from nkdet.formula.system import System
from nkdet.solution.solved import Solved

_EXPONENT = r"(?<![\w.'])[\d.]*\d\.?[dD][+-]?\d+"
_KINK = re.compile(r"\b(?:max|min|abs|sign)\s*\(|[<>]=?|[=!]=", re.IGNORECASE)


@dataclass(frozen=True)
class Request:
    """The arguments of `from_dynare`."""

    data: Any
    demean: bool | None
    defines: Mapping[str, Any]
    params: Mapping[str, float]
    include_dirs: Sequence[str | os.PathLike[str]]
    load_data: bool
    sample: Any = None


@dataclass(frozen=True)
class Imported:
    """A file's model and what goes with it. `filter` is the presample and the start of its `estimation` command."""

    system: System
    data: pd.DataFrame | None
    priors: dict[str, Any]
    skipped: list[str]
    filter: tuple[int, float | None] | None
    cautions: tuple[str, ...]


def _open(path: str | os.PathLike[str], request: Request) -> tuple[ModFile, Path]:
    if isinstance(path, str) and re.search(r";\s*\n", path):
        raise FormulaError("from_dynare takes the path of a file, not its text. Write the text to a .mod file first.")
    path, folders = Path(path).expanduser(), [Path(folder).expanduser() for folder in request.include_dirs]
    lines = expand(path, request.defines, folders)
    for line in lines:
        if number := re.search(_EXPONENT, re.sub(rf"=\s*{_EXPONENT}\s*;", "", line.text)):
            warn(
                f"Dynare file, {line.place}: {number[0]} is read with its exponent. Dynare 5.3 drops an exponent "
                "written with d where it simplifies arithmetic. Write it with e.",
                DataWarning,
            )
    source = SourceText(lines)
    file = ModFile(source, path, folders, request.params, request.load_data or request.data is not None)
    if not file.blocks["model"]:
        hint = " Is a semicolon missing before `model`?" if source.has(r"model\b") else ""
        raise FormulaError(f"The Dynare file has no `model` block.{hint}")
    if not file.names["var"]:
        raise file.blocks["model"][0].error("names declared in the `model` block are not supported. Use `var`.")
    if (restrictions := path.with_name(f"{path.stem}_prior_restrictions.m")).exists():
        raise file.blocks["model"][0].error(
            f"Dynare runs {restrictions.name}, restrictions on the priors, with this model, and MATLAB code is not run "
            "here. Move what it does into the file, as bounds in `estimated_params`."
        )
    file.options.check()
    for name in request.params:
        _check_supplied(name, file, source)
    return file, path.parent


def _check_supplied(name: str, file: ModFile, source: SourceText) -> None:
    """Refuse a name in `params` that would have no effect."""
    (kind, *owners), shocks = name.split("."), file.names["varexo"]
    if name in (*shocks, *file.names["var"]):
        instead = f"Its standard deviation is 'sigma.{name}'." if name in shocks else "Drop it."
        raise FormulaError(f"`params` names '{name}', which is a variable and not a parameter. {instead}")
    for line in file.blocks["steady_state_model"]:
        if line.text.partition("=")[0].strip() == name:
            raise line.error(
                f"`params` names '{name}', but `steady_state_model` sets it here. Give what it depends on."
            )
    known = [*file.names["parameters"], *(f"sigma.{shock}" for shock in shocks)]
    known += [f"me.{series}" for series in file.names["var"]]
    known += [f"corr.{first}.{second}" for first, second in itertools.combinations(shocks, 2)]
    if name not in known and (owners or not source.has(rf".*\b{re.escape(name)}\b")):
        swapped = ".".join([kind, *owners[::-1]])
        hint = suggest(swapped if swapped in known else name, known)
        raise FormulaError(f"`params` names '{name}', which is not in the file.{hint}")


def _shock_values(file: ModFile, estimated: Mapping[str, Estimated]) -> dict[str, float]:
    """The calibration of the `shocks` block. A covariance stays one if a standard deviation is estimated."""
    shocks, supplied, spread = file.names["varexo"], file.values.supplied, file.covariance.spread
    if (error := file.values.shocks_set_by) and not all(f"sigma.{name}" in supplied for name in shocks):
        pair = f", 'corr.{shocks[0]}.{shocks[1]}': 0.5" if len(shocks) > 1 else ""
        raise FormulaError(
            f"{error} Write the variances and covariances in a `shocks` block, or give every standard deviation and "
            f"any correlation in `params`, as in params={{'sigma.{shocks[0]}': 0.01{pair}}}."
        )
    file.covariance.check_symmetric()
    values = {f"sigma.{name}": spread(name) for name in shocks}
    values |= {f"me.{name}": spread(name) for name in file.names["var"] if spread(name)}
    for (first, second), (covariance, correlation, statement) in file.covariance.pairs.items():
        scale, name = spread(first) * spread(second), f"corr.{first}.{second}"
        moves = {f"sigma.{first}", f"sigma.{second}"} & estimated.keys()
        if abs(correlation or 0) > 1 or (abs(covariance) > scale * (1 + 1e-12) and (scale or not moves)):
            raise statement.error(f"this gives '{first}' and '{second}' a correlation outside -1 to 1.")
        implied = min(max(covariance / scale, -1.0), 1.0) if scale else correlation or 0.0
        if moves and correlation is not None and abs(implied - correlation) > 1e-12:
            raise statement.error("a later block changes a variance under this correlation. Give both in one block.")
        if moves and covariance and correlation is None and name not in {*estimated, *supplied}:
            values[f"cov.{first}.{second}"] = covariance
        else:
            values[name] = implied
    return values | {name: value for name, value in supplied.items() if "." in name}


def _start(file: ModFile, entry: Estimated, calibrated: float | None) -> float | None:
    by_calibration = "use_calibration" in file.openings.get("estimated_params_init", "")
    order = (entry.start, calibrated, entry.mean) if by_calibration else (entry.start, entry.mean, calibrated)
    return next((value for value in order if value is not None), None)


def _declaration(
    file: ModFile, translator: Translator, estimated: Mapping[str, Estimated], observed: list[str]
) -> Declaration:
    """With the parameters and shocks that the text uses."""
    text = " ".join(piece.text for piece in translator.pieces)
    used, variables = set(re.findall(r"`([^`]+)`", text)), (*file.names["var"], *translator.added)
    shocks = tuple(name for name in file.names["varexo"] if name in used)
    for name, entry in estimated.items():
        kind, *owners = name.split(".")
        if name in translator.derived or not set(owners) <= set(observed if kind == "me" else shocks):
            problem = "`steady_state_model` sets it" if name in translator.derived else "the model does not have it"
            raise entry.statement.error(f"'{name}' is estimated, but {problem}. Remove this line.")
    values, missing = {}, []
    for name in file.names["parameters"]:
        value = file.values.supplied.get(name, file.values.parameters.get(name))
        if isinstance(value, float):
            values[name] = value
        elif name in used and name not in estimated and name not in translator.derived:
            missing.append((name, value or file.declared_at[name].error(f"the parameter '{name}' is given no value.")))
    if missing:
        names = ", ".join(name for name, _ in missing)
        raise FormulaError(
            f"{missing[0][1]} Give the value of {names} in `params`, as in params={{'{missing[0][0]}': 0.5}}."
        )
    for name, value in _shock_values(file, estimated).items():
        kind, *owners = name.split(".")
        if set(owners) <= set(observed if kind == "me" else shocks) and (value or name not in estimated):
            values[name] = value
    params = {name: _start(file, entry, values.get(name)) for name, entry in estimated.items()}
    logs, logged = file.options.number("loglinear"), [*file.names["var"], *translator.detrended.values()]
    steady_state = translator.steady_state() if translator.nonlinear else {}
    return Declaration(
        formula=tuple((piece.label, piece.text) for piece in translator.pieces),
        params=params,
        fixed={
            k: v
            for k, v in values.items()
            if k not in estimated and k not in translator.derived and (k in used or "." in k)
        },
        bounds=read_bounds({name: (entry.low, entry.high) for name, entry in estimated.items()}),
        shocks=shocks,
        exog={TIME: 1.0} if translator.detrended else {},
        latent=tuple(name for name in variables if name not in observed),
        measurement_error=tuple(name for name in observed if f"me.{name}" in {*values, *estimated}),
        linearize=(dict.fromkeys(logged, "log") if logs else "level") if translator.nonlinear else None,
        steady_state={k: 1.0 if logs and v == 0 else v for k, v in steady_state.items()},
        variables=variables,
        calibration={name: values.get(name, 0.0) for name in estimated if name in values or name.startswith("corr.")},
        check_steady_state=not (file.options.number("nocheck") and file.blocks["steady_state_model"]),
    )


def _parse(
    file: ModFile, nonlinear: bool, estimated: Mapping[str, Estimated], observed: list[str], demean: bool, trends: bool
) -> System:
    translator = Translator(file, nonlinear, trends)
    declaration = dataclasses.replace(_declaration(file, translator, estimated, observed), demean=demean)
    count = sum(":=" not in piece.text for piece in translator.pieces) - len(translator.added)
    text = " ".join(piece.text for piece in translator.pieces)
    if unused := [name for name in file.names["var"] if f"`{name}`" not in text]:
        raise file.declared_at[unused[0]].error(f"the variable '{unused[0]}' appears in no equation.")
    if count != len(file.names["var"]):
        raise file.blocks["model"][0].error(f"There are {count} equations for {len(file.names['var'])} variables.")
    try:
        equations = parse_equations(declaration, None)
    except FormulaError as error:
        failed = [piece.statement for piece in translator.pieces if piece.text == error.source]
        # The place that the error points at is in the translation, and not in the file.
        raise (failed or file.blocks["model"])[0].error(str(error).split("\nAt line")[0]) from None
    if lost := [name for name in file.names["var"] if name not in equations.series]:
        raise file.declared_at[lost[0]].error(f"the variable '{lost[0]}' drops out of every equation.")
    fixed = {k: v for k, v in declaration.fixed.items() if k in equations.parameters or "." in k}
    return System(dataclasses.replace(declaration, fixed=fixed), equations)


def _system(
    file: ModFile, estimated: Mapping[str, Estimated], observed: list[str], demean: bool, trends: bool
) -> System:
    """Linear equations are taken as they are, so that they may have a drift or no steady state at all."""
    declared_linear = bool(re.search(r"\blinear\b", file.openings["model"]))
    text = " ".join(statement.text for statement in file.blocks["model"]).lower()
    if not (
        re.search(r"\bsteady_state\s*\(", text) or file.options.number("loglinear") or file.options.number("nocheck")
    ):
        try:
            return _parse(file, False, estimated, observed, demean, trends)
        except FormulaError as error:
            if declared_linear and "not linear" in str(error):
                raise FormulaError(
                    f"{str(error).partition(NOT_LINEAR)[0].rstrip()} The block is `model(linear)`."
                ) from None
            if declared_linear:
                raise
    system = _parse(file, True, estimated, observed, demean, trends)
    graph, steady = system.equations.graph, system.equations.steady
    assert steady is not None
    if declared_linear and not steady.logs:
        for name, node in steady.equations.items():
            if leaves(graph, gradient(graph, node).values(), SERIES):
                raise file.blocks["model"][0].error(f"the block is `model(linear)`, but '{name}' is not linear.")
    return system


def _check_first_state(file: ModFile, system: System, estimated: Mapping[str, Estimated]) -> None:
    """Under lik_init=2 Dynare starts from the file's steady state, which along a unit root the equations leave open."""
    try:
        space = Solved(system, system.parameters.values).state_space
    except SolutionError:
        return
    if space.stationary.all() or system.declaration.demean:
        return
    with held_warnings():
        levels = _parse(file, True, estimated, list(system.observed), False, False)
    assert levels.equations.steady is not None and file.estimation is not None
    given = levels.equations.steady.at(levels.parameters.names, levels.parameters.values)
    for name, start in zip(system.series, space.mean, strict=True):
        if abs(given[name] - start) > 1e-8 * max(abs(start), 1.0):
            raise file.estimation["lik_init"].statement.error(
                f"lik_init=2 starts '{name}', which has a unit root, from its steady state of {given[name]:g}. That is "
                "not supported. Use `diffuse_filter`, or subtract that level from the data and the steady state."
            )


def _kinks(file: ModFile) -> list[str]:
    """Each call of max, min, abs or sign, and each comparison, that has a series in it, with its line."""
    moving, found = {*file.names["var"], *file.names["varexo"]}, []
    for statement in file.blocks["model"]:
        text = re.sub(r"(?s)\[.*\]", lambda tags: re.sub(r".", " ", tags[0]), statement.text)
        if (local := re.match(r"#\s*(\w+)", text)) and moving.intersection(re.findall(r"\w+", text)):
            moving.add(local[1])
        for kink in _KINK.finditer(text):
            depths = itertools.accumulate((sign == "(") - (sign == ")") for sign in text[kink.end() - 1 :])
            length = next((i for i, depth in enumerate(depths) if not depth), 0)
            whole = text[kink.start() : kink.end() + length] if kink[0].endswith("(") else text
            if moving.intersection(re.findall(r"\w+", whole)):
                found.append(f"{shown(whole)} on {statement.lines[text.count(chr(10), 0, kink.start())]}")
    return list(dict.fromkeys(found))


def _not_applied(file: ModFile, equations: Equations) -> list[str]:
    """Notes on what Dynare would do otherwise. Those that change its likelihood or its paths are warnings too."""
    notes, graph, (word, run) = [], equations.graph, file.run or ("", None)
    if equations.steady is not None:
        if run and (order := file.options.number("order", 2 if word == "stoch_simul" else 1)) > 1:
            notes.append(f"{run.place}: order={order:g} is not applied, and the model is taken to first order")
            if word in ESTIMATES:
                warn(f"Dynare file, {notes[-1]}.", SolutionWarning)
        kinks = [node for node in graph.reached(equations.steady.equations.values()) if graph.nodes[node][0] == LESS]
        if leaves(graph, kinks, SERIES):
            notes.append(
                f"{file.blocks['model'][0].place}: max, min, abs and comparisons keep to the steady state's side "
                f"({'; '.join(_kinks(file))})"
            )
            warn(f"Dynare file, {notes[-1]}, as in Dynare at first order. A bound never binds.", SolutionWarning)
    if run and word in (*FORESIGHT, "osr"):
        how = "" if equations.steady is None else ", to first order around its steady state"
        if not any(file.covariance.variances.values()) and not any("sigma." in name for name in file.values.supplied):
            how += ". Its shocks have no variance: give their sizes in `params`, as 'sigma.<shock>'"
        warn(
            f"Dynare file, {run.place}: `{word}` is not run. The model is read as it stands before it{how}.",
            SolutionWarning,
        )
    if file.blocks["observation_trends"] and not any(name == TIME for form in equations.forms for name, _ in form):
        notes.append(f"{file.blocks['observation_trends'][0].place}: observation_trends, without data to apply them to")
    if file.estimation and "mode_file" in file.estimation:
        notes.append(
            f"{file.estimation['mode_file'].statement.place}: mode_file is not read, and a search starts afresh"
        )
    return notes


def _data(file: ModFile, folder: Path, request: Request) -> pd.DataFrame | None:
    options = file.estimation
    if request.load_data and request.data is not None:
        raise DataError("Pass `data` or load_data=True, not both.")
    if request.load_data:
        data = load_datafile(folder, options, file.names["varobs"])
    else:
        data = None if request.data is None else as_frame(request.data)
        for name in ROW_OPTIONS:
            if options and name in options and (name, options[name].text) != ("first_obs", "1"):
                warn(
                    f"Dynare file, {options[name].statement.place}: {name}={options[name].text} chooses rows of the "
                    "file's own data, and is not applied to any others. Pass load_data=True, or choose with `sample`.",
                    DataWarning,
                )
    takes_logs = file.options.number("loglinear") and not (options or file.options).number("logdata")
    return in_logs(data, file.names["varobs"] or file.names["var"]) if data is not None and takes_logs else data


def _cautions(file: ModFile, trends: bool) -> tuple[str, ...]:
    """What `with_data` does not do, though `from_dynare` with those data would."""
    options, found = file.estimation or file.options, []
    if options.number("loglinear") and not options.number("logdata"):
        found.append(
            "Under `loglinear` the series are logs. from_dynare takes the log of its data, but with_data does not."
        )
    if file.blocks["observation_trends"] and not trends:
        found.append(
            f"The `observation_trends` on {file.blocks['observation_trends'][0].place} are applied only to data that "
            "from_dynare is given. Pass the data there."
        )
    if file.run and file.run[0] not in ESTIMATES and file.estimation:
        is_relogged = file.options.number("loglinear") != options.number("loglinear")
        if changed := file.changed_before_estimation or (
            file.estimation["loglinear"].statement if is_relogged else None
        ):
            found.append(
                f"The file changes the model on {changed.place}, after it is first solved and before it is estimated. "
                "This is the earlier model. For the later one, pass the data to from_dynare."
            )
    return tuple(found)


def _with_volatility(file: ModFile, system: System, data: pd.DataFrame | None, request: Request) -> System:
    if not file.heteroskedastic:
        return system
    if file.estimation is not None and not file.estimation.number("heteroskedastic_filter"):
        file.skipped.append(
            f"{file.heteroskedastic[0][-1].place}: heteroskedastic_shocks, without the option heteroskedastic_filter"
        )
        warn(f"Dynare file, {file.skipped[-1]}, is not applied, as in Dynare.", DataWarning)
        return system
    if data is None:
        return with_block(file, system, 0, None)
    skipped = int(file.estimation.number("first_obs", 1)) - 1 if request.load_data and file.estimation else 0
    return with_block(file, system, int(ordinals(Panel(data).index)[0]) - skipped, Panel(data, request.sample).index)


def read_model(path: str | os.PathLike[str], request: Request) -> Imported:
    """Read a file. Without `varobs`, the observed series are those in the data, or all if there are none."""
    file, folder = _open(path, request)
    options, variables, data = file.estimation, file.names["var"], _data(file, folder, request)
    if options is not None:
        options.check()
    observed = file.names["varobs"] or [name for name in variables if data is None or name in map(str, data.columns)]
    if not observed:
        raise DataError(
            f"The file has no `varobs`, and none of its variables ({', '.join(variables)}) is a column of the data."
        )
    demean = bool((options or file.options).number("prefilter")) if request.demean is None else request.demean
    estimated = read_estimated(file)
    trends = data is not None and bool(file.blocks["observation_trends"])
    if data is not None and trends:
        first = int(options.number("first_obs", 1)) if request.load_data and options else 1
        periods = ordinals(time_index(data))
        data = data.assign(**{TIME: periods - periods.min() + float(first)})
    system = _system(file, estimated, observed, demean, trends)
    if options is not None and options.filter()[1] is not None:
        if trends:
            raise options["lik_init"].statement.error(
                "lik_init=2 is not supported with `observation_trends`. Use 1 or 3."
            )
        _check_first_state(file, system, estimated)
    equations = system.equations
    nodes = [node for form in equations.forms for node in form.values()] if estimated else []
    moving = equations.graph.parameters(nodes)
    if idle := [name for name in estimated if "." not in name and name not in moving]:
        warn(
            f"Dynare file, {estimated[idle[0]].statement.place}: {', '.join(idle)} is estimated but no equation "
            "uses it, so the data say nothing of it. A parameter computed from it before the `model` block "
            "is computed only once, as in Dynare: define that one with # inside the block instead.",
            IdentificationWarning,
        )
    # A file without an `estimation` command may set its options all the same, as `to_dynare` does.
    options = file.options if options is None and {"presample", "lik_init"} & file.options.keys() else options
    return Imported(
        system=_with_volatility(file, system, data, request),
        data=data,
        priors={name: entry.prior for name, entry in estimated.items() if entry.prior},
        skipped=file.skipped + _not_applied(file, equations),
        filter=None if options is None else options.filter(),
        cautions=_cautions(file, trends),
    )
