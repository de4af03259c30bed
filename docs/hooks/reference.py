"""Write the reference from the numpydoc docstrings: a page for each name in `nkdet.__all__`, and their index.

The pages describe the imported objects, so a class has the members that it inherits, a default shows as its value, and
no inner module or base class is named.
"""

import functools
import inspect
import re
import sys
import textwrap
import typing
from collections.abc import Iterator
from typing import Any

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

import nkdet

PUBLIC = {name: getattr(nkdet, name) for name in sorted(nkdet.__all__, key=lambda name: (name != "LREModel", name))}
CLASSES = {name: public for name, public in PUBLIC.items() if inspect.isclass(public)}
GROUPS = ("Models", "Functions", "Fits", "Tests and other results", "Tables", "Errors and warnings")
SECTION = re.compile(r"^(\w[\w ]*)\n-{3,}$", re.MULTILINE)
LISTS = {"Parameters", "Other Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns", "See Also"}
ENTRY = re.compile(r"^(\S.*)((?:\n(?: .*)?$)*)", re.MULTILINE)
# After a blank line: an example with its output, or an indented block such as an equation.
VERBATIM = re.compile(r"(?:\A|(?<=\n\n))(>>> .*(?:\n.+)*|  .*(?:\n+  .*)*)")
WIDTH = 80


def group_of(public: Any) -> str:
    if inspect.ismodule(public) or public in (nkdet.LREModel, nkdet.Solution):
        return "Models"
    if not inspect.isclass(public):
        return "Functions"
    kinds = {nkdet.Results: "Fits", (nkdet.Output, nkdet.Summary): "Tables", Exception: "Errors and warnings"}
    return next((group for kind, group in kinds.items() if issubclass(public, kind)), "Tests and other results")


def grouped() -> dict[str, list[str]]:
    return {group: [name for name, public in PUBLIC.items() if group_of(public) == group] for group in GROUPS}


def path_of(name: str) -> str:
    return f"reference/nkdet.{name}.md"


def code(name: str) -> str:
    """A name as code, and as a link if it is a public class or one's method."""
    owner, _, member = name.partition(".")
    method = getattr(CLASSES.get(owner), member, None)
    if inspect.isroutine(method) and getattr(method, "__module__", "").startswith("nkdet") and member[0] != "_":
        return f"[`{name}`](nkdet.{owner}.md#{member})"
    return f"[`{name}`](nkdet.{name}.md)" if name in CLASSES else f"`{name}`"


def fenced(text: str, language: str) -> str:
    return f"```{language}\n{text}\n```"


def prose(text: str) -> str:
    """Plain text as Markdown. Outside backticks, `*`, `<`, `$`, brackets and braces stand for themselves."""
    parts = VERBATIM.split(text.strip("\n"))
    for place, part in enumerate(parts):
        if place % 2:
            parts[place] = fenced(textwrap.dedent(part), "pycon" if part.startswith(">>>") else "text")
        else:
            parts[place] = re.sub(r"(`+)(.+?)\1|::$|(?<!^)\*|[\\$_<\[{]", inline, part, flags=re.DOTALL | re.MULTILINE)
    return "".join(parts)


def inline(match: re.Match[str]) -> str:
    return code(match[2]) if match[2] else {"::": ":", "<": "&lt;"}.get(match[0], "\\" + match[0])


def sections(docstring: str | None) -> dict[str, str]:
    """A docstring's sections by title. The opening has the title ""."""
    parts = ["", *SECTION.split(inspect.cleandoc(docstring or ""))]
    return dict(zip(parts[::2], parts[1::2], strict=True))


def entries(section: str) -> dict[str, str]:
    """The text under each head of a section such as Parameters."""
    return {head: textwrap.dedent(text) for head, text in ENTRY.findall(section)}


def type_of(function: Any, parameter: str) -> str:
    """A parameter's annotation, with the package's aliases written out. Empty if it says nothing."""
    function = inspect.unwrap(function)

    def expand(match: re.Match[str]) -> str:
        module = sys.modules[function.__module__]
        found = functools.reduce(lambda owner, name: getattr(owner, name, None), match[0].split("."), module)
        return str(found) if typing.get_origin(found) else match[0]

    text = re.sub(r"[\w.]+", expand, str(function.__annotations__.get(parameter, "")))
    text = re.sub(r"\b(?:[a-z_]\w*\.)+(?=[A-Za-z])", "", text).replace("NoneType", "None")
    return "" if text == "Any" else text


def definitions(title: str, section: str, function: Any) -> Iterator[str]:
    for head, text in entries(section).items():
        names, _, kind = head.partition(" : ")
        if title == "See Also":
            kind, text = "", kind + text
        elif title == "Parameters" and function and not kind:
            kind = type_of(function, names)
        term = ", ".join(code(name.strip()) for name in names.split(",")) if "[" not in names else code(names)
        if title in ("Returns", "Yields") and not kind and " " in names:
            term = re.sub(r"\w+", lambda word: code(word[0]) if word[0] in CLASSES else word[0], prose(names))
        note = f' <span class="type">{prose(kind)}</span>' if kind else ""
        yield f"{term}{note}\n:   {textwrap.indent(prose(text), '    ').lstrip()}"


def described(parts: dict[str, str], function: Any = None) -> Iterator[str]:
    for title, text in parts.items():
        if title:
            yield f"**{title}**\n{{ .rubric }}"
        yield from definitions(title, text, function) if title in LISTS else [prose(text)]


def routine(name: str, function: Any, docstring: str | None) -> Iterator[str]:
    signature = inspect.signature(function)
    shown = [one.replace(annotation=one.empty) for one in signature.parameters.values() if one.name != "self"]
    call = name + str(inspect.Signature(shown))
    yield fenced(textwrap.fill(call, WIDTH, subsequent_indent="    ", break_on_hyphens=False), "python")
    yield from described(sections(docstring), function)


def class_page(name: str, cls: type) -> Iterator[str]:
    ours = [base for base in cls.__mro__ if base.__module__.startswith("nkdet")]
    bases = [code(base.__name__) for base in cls.__mro__[1:] if base in CLASSES.values()]
    bases += [code(base.__name__) for own in ours for base in own.__bases__ if base not in (*ours, object)]
    parts = sections(cls.__doc__)
    attributes: dict[str, str] = {}
    for base in ours:
        for head, text in entries(sections(base.__doc__).get("Attributes", "")).items():
            attributes.setdefault(head, text)
    parts.pop("Attributes", None)
    yield prose(parts.pop(""))
    if bases:
        yield f"A subclass of {', '.join(bases)}."
    yield from described(parts)
    if attributes or any(isinstance(member, property) for base in ours for member in vars(base).values()):
        yield "## Attributes"
    yield from definitions("", "\n".join(f"{h}\n{textwrap.indent(t, '    ')}" for h, t in attributes.items()), None)

    methods: list[str] = []
    members = {member for base in ours for member in vars(base) if not member.startswith("_")}
    for member in sorted(members, key=lambda member: (not member.startswith("from_"), member)):
        owners = [base for base in ours if member in vars(base)]
        found = getattr(cls, member)
        docstring = next(filter(None, (getattr(base, member).__doc__ for base in owners)), None)
        if isinstance(found, property | functools.cached_property):
            if docstring or member not in attributes:
                text = "\n\n".join(described(sections(docstring)))
                yield f"`{member}`\n:   {textwrap.indent(text, '    ').lstrip()}"
        elif inspect.isroutine(found):
            # Search finds an inherited method once, on the page of the public class that it comes from.
            repeated = any(base in CLASSES.values() and issubclass(base, owners[0]) for base in ours[1:])
            methods.append(f"### `{member}` {{ #{member}{' data-search-exclude' if repeated else ''} }}")
            methods.extend(routine(f"{name}.{member}", found, docstring))
    if methods:
        yield from ("## Methods", *methods)


def page_of(name: str) -> Iterator[str]:
    public = PUBLIC[name]
    yield f"# nkdet.{name}"
    if inspect.isclass(public):
        yield from class_page(name, public)
    elif inspect.ismodule(public):
        yield from described(sections(public.__doc__))
        for member in public.__all__:
            function = getattr(public, member)
            yield f"## `{member}`"
            yield from routine(f"nkdet.{name}.{member}", function, function.__doc__)
    else:
        yield from routine(f"nkdet.{name}", public, public.__doc__)


def index() -> Iterator[str]:
    for group, names in grouped().items():
        yield f"\n## {group}\n\n| Name | What it is |\n|---|---|"
        for name in names:
            opening = " ".join(sections(PUBLIC[name].__doc__)[""].split("\n\n")[0].split())
            yield f"| [`{name}`]({path_of(name)}) | {prose(opening).replace('](nkdet.', '](reference/nkdet.')} |"


def on_config(config: MkDocsConfig) -> None:
    [section] = [item["Reference"] for item in config.nav if isinstance(item, dict) and "Reference" in item]
    section.extend({group: [{name: path_of(name)} for name in names]} for group, names in grouped().items())


def on_files(files: Files, config: MkDocsConfig) -> None:
    for name in PUBLIC:
        files.append(File.generated(config, path_of(name), content="\n\n".join(page_of(name))))


def on_page_markdown(markdown: str, page: Page, **_: Any) -> str:
    return "\n".join([markdown, *index()]) if page.file.src_uri == "reference.md" else markdown
