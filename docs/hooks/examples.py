"""List in the navigation whichever worked examples `make_examples.py` has written."""

from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig

SECTION = "Worked examples"


def on_config(config: MkDocsConfig) -> None:
    pages = [f"examples/{page.name}" for page in sorted(Path(config.docs_dir, "examples").glob("*.md"))]
    place = config.nav.index({SECTION: []})
    config.nav[place : place + 1] = [{SECTION: pages}] if pages else []
