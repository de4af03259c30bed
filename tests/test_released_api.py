"""A program written against a release keeps working."""

import json

import pytest
from surface import PINNED, surface


def accepts_every_call(released, current):
    """Whether arguments were only added, with defaults and after the positional ones. A required one may gain one."""
    required = {argument.rpartition(" ")[0] for argument in released if argument.endswith(" required")}
    heads = [" ".join(argument.split()[:2]) for argument in current]
    current = [f"{head} required" if head in required else own for head, own in zip(heads, current, strict=True)]
    positional = [argument for argument in released if "POSITIONAL" in argument]
    added = [argument for argument in current if argument not in released]
    return (
        current[: len(positional)] == positional
        and set(released) <= set(current)
        and not any(argument.endswith(" required") and " VAR_" not in argument for argument in added)
    )


def test_released_names_and_arguments_remain():
    released, current = json.loads(PINNED.read_text()), surface()
    assert sorted(released.keys() - current.keys()) == []
    for name, description in released.items():
        if isinstance(description, list):
            assert accepts_every_call(description, current[name]), name
        elif description:
            assert set(description["bases"]) <= set(current[name]["bases"]), name


@pytest.mark.parametrize(
    ("current", "compatible"),
    [
        (["a POSITIONAL_OR_KEYWORD 1", "b KEYWORD_ONLY 2", "c KEYWORD_ONLY 3"], True),
        (["a POSITIONAL_OR_KEYWORD 1"], False),
        (["a POSITIONAL_OR_KEYWORD 5", "b KEYWORD_ONLY 2"], False),
        (["c POSITIONAL_OR_KEYWORD 1", "a POSITIONAL_OR_KEYWORD 1", "b KEYWORD_ONLY 2"], False),
        (["a POSITIONAL_OR_KEYWORD 1", "b KEYWORD_ONLY 2", "c KEYWORD_ONLY required"], False),
    ],
)
def test_a_break_is_noticed(current, compatible):
    assert accepts_every_call(["a POSITIONAL_OR_KEYWORD 1", "b KEYWORD_ONLY 2"], current) == compatible
