r"""Typeset `$...$` and `$$...$$` as MathML, which browsers draw without scripts.

A formula that does not convert, or a dollar sign without its pair, is a warning, and so fails the strict build.
Code is left as it is. Elsewhere, write a plain dollar sign as `\$`.
"""

import re

from markdown import Extension, Markdown
from markdown.inlinepatterns import InlineProcessor
from math_core import LatexError, LatexToMathML
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import get_plugin_logger

LOG = get_plugin_logger("mathematics")
CONVERTER = LatexToMathML(allow_unreliable_rendering=True, fancy_error=False)
# Escapes are matched too, so that `\$` opens nothing. The last alternative is a dollar sign on its own.
FORMULA = r"\\[\\$]|\$\$(?P<display>(?:\\.|[^\\$])+)\$\$|\$(?P<inline>(?:\\.|[^\\$])+)\$|\$"
# MathML does not break across lines, so an inline formula of more symbols than this may scroll on a narrow screen.
LONG = 24


def typeset(latex: str, *, display: bool) -> str:
    """The formula as HTML."""
    if display and r"\tag" in latex and not re.match(r"\s*\\begin\{(align|equation|gather|multline)\*?\}", latex):
        latex = rf"\begin{{equation*}}{latex}\end{{equation*}}"
    mathml = CONVERTER.convert_with_local_state(latex, displaystyle=display)
    mathml = re.sub("<mo(?=[^>]*>[′″‴]<)", '<mo class="prime"', mathml)
    kind = "display" if display else "long" if len(re.sub(r"<.*?>", "", mathml)) > LONG else "inline"
    return f'<span class="math-{kind}">{mathml}</span>'


class Formulas(InlineProcessor):
    def handleMatch(self, match: re.Match[str], data: str) -> tuple[str | None, int | None, int | None]:
        if match[0].startswith("\\"):
            return None, None, None
        html = match[0]
        if latex := match["display"] or match["inline"]:
            try:
                html = typeset(latex, display=bool(match["display"]))
            except LatexError as error:
                LOG.warning(f"Cannot typeset {match[0]}: {error}")
        else:
            LOG.warning(rf"A dollar sign has no pair (in a table, write | as \vert): {data[match.start() :][:80]}")
        return self.md.htmlStash.store(html), match.start(), match.end()


class Mathematics(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.ESCAPED_CHARS.append("$")
        # After code spans (190), and before backslash escapes (180).
        md.inlinePatterns.register(Formulas(FORMULA, md), "mathematics", 185)


def on_config(config: MkDocsConfig) -> None:
    config.markdown_extensions.append(Mathematics())
