"""How a model is stored: as it was declared, with its data. Its formula is parsed again on loading."""

from __future__ import annotations

from collections.abc import Mapping

from nkdet.core.specification import Extras, Specification
from nkdet.data.panel import Panel, as_frame
from nkdet.estimation.ml import LikelihoodChoice
from nkdet.formula.declaration import Declaration
from nkdet.formula.equations import Equations
from nkdet.formula.exog import Law
from nkdet.formula.parse import parse_equations
from nkdet.formula.system import System
from nkdet.model import LREModel, specification_of
from nkdet.storage.codec import Kind, Parts, register, register_record
from nkdet.storage.foreign import build_frame, frame_parts


def _equations_parts(equations: Equations) -> Parts:
    assert equations.origin is not None
    return dict(zip(("declaration", "columns"), equations.origin, strict=True))


def _system_parts(system: System) -> Parts:
    return {
        "declaration": system.declaration,
        "equations": system.equations,
        "measured": system.measured,
        "laws": system.laws,
        "parameters": list(system.parameters.names),
    }


def _system(
    declaration: Declaration,
    equations: Equations,
    measured: Mapping[str, float],
    laws: Mapping[str, Law],
    parameters: list[str],
) -> System:
    """Vectors in the file follow the order of `parameters`."""
    system = System(declaration, equations, measured, laws)
    if list(system.parameters.names) != parameters:
        raise ValueError("its formula does not have the parameters that it lists")
    return system


def register_models() -> None:
    """Register a model and its parts."""
    records = {"declaration": Declaration, "law": Law, "likelihood_choice": LikelihoodChoice, "extras": Extras}
    for name, record in records.items():
        register_record(name, record)
    register(Equations, Kind("equations", _equations_parts, parse_equations))
    register(System, Kind("system", _system_parts, _system, derived=("measured",)))
    # A frame of polars or Arrow is stored, and comes back, as one of pandas.
    register(
        lambda data: hasattr(data, "columns"), Kind("frame", lambda data: frame_parts(as_frame(data)), build_frame)
    )
    register(Panel, Kind("data", Panel.contents, Panel.from_contents))
    register(
        Specification,
        Kind(
            "specification",
            lambda spec: {"system": spec.system, "data": spec.panel, "extras": spec.extras},
            lambda system, data, extras: Specification(system, data, extras),
        ),
    )
    register(
        LREModel,
        Kind(
            "model",
            lambda model: {"specification": specification_of(model)},
            lambda specification: LREModel(specification),
        ),
    )
