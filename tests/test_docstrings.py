"""Every public function and method documents the parameters that it has, and no others."""

import inspect
import re
from collections.abc import Callable, Iterator

import nkdet

SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}$", re.MULTILINE)


def public_objects() -> Iterator[object]:
    yield from (getattr(nkdet, name) for name in nkdet.__all__)
    for module in (nkdet.priors, nkdet.models, nkdet.datasets):
        yield from (getattr(module, name) for name in module.__all__)


def public_callables() -> dict[str, Callable[..., object]]:
    """Return the functions and methods, inherited ones included."""
    found: dict[str, Callable[..., object]] = {}
    for public in public_objects():
        members = [public]
        if inspect.isclass(public):
            members = [getattr(public, name) for name in dir(public) if not name.startswith("_")]
        for member in members:
            if (inspect.isfunction(member) or inspect.ismethod(member)) and member.__module__.startswith("nkdet"):
                found[f"{member.__module__}.{member.__qualname__}"] = member
    return found


def documented(docstring: str) -> list[str]:
    """Return the names that head the entries of the Parameters section."""
    parts = SECTION.split(docstring)
    body = dict(zip(parts[1::2], parts[2::2], strict=True)).get("Parameters", "")
    heads = [line for line in body.splitlines() if line and not line.startswith(" ")]
    return [name.strip().lstrip("*") for head in heads for name in head.split(",")]


def test_parameters_sections_match_signatures() -> None:
    callables = public_callables()
    assert {"fit", "summary", "read_data"} <= {member.__name__ for member in callables.values()}
    wrong = {}
    for name, member in callables.items():
        has = [parameter for parameter in inspect.signature(member).parameters if parameter != "self"]
        says = documented(inspect.getdoc(member) or "")
        if sorted(has) != sorted(says):
            wrong[name] = f"has {has}, documents {says}"
    assert not wrong, "\n".join(f"{name} {problem}" for name, problem in wrong.items())
