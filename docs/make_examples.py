"""Run vignettes in full, and write what they print and draw to `examples/` as pages of the manual."""

import argparse
import ast
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
VIGNETTES, EXAMPLES = ROOT / "vignettes", ROOT / "docs" / "examples"
TITLES = {
    "castelnuovo_fanelli": "Castelnuovo and Fanelli",
    "cho_moreno": "Cho and Moreno",
    "clarida_gali_gertler": "Clarida, Galí and Gertler",
    "dufour_khalaf_kichian": "Dufour, Khalaf and Kichian",
    "farmer_khramov_nicolo": "Farmer, Khramov and Nicolò",
    "lubik_schorfheide": "Lubik and Schorfheide",
    "repair": "Repairing a model",
}
FIGURE = re.compile(r"^Figure: (.+\.png)$", re.MULTILINE)
PIXELS, COLOURS = 1100, 64


def run(name: str, folder: Path) -> str:
    """What the vignette prints. Its figures go to `folder`, and its progress and errors to the terminal."""
    command = [sys.executable, str(VIGNETTES / f"{name}.py"), "--output", str(folder)]
    environment = os.environ | {"PYTHONIOENCODING": "utf-8"}
    return subprocess.run(command, env=environment, stdout=subprocess.PIPE, encoding="utf-8", check=True).stdout


def shrink(figure: Path) -> None:
    """Copy a figure to `examples/`, at the width of a page and in few colours."""
    with Image.open(figure) as original:
        image = original.convert("RGB")
    image.thumbnail((PIXELS, 4 * PIXELS), Image.Resampling.LANCZOS)
    image.quantize(COLOURS, Image.Quantize.MAXCOVERAGE).save(EXAMPLES / figure.name, optimize=True)


def write(name: str, printed: str, folder: Path) -> Path:
    """Write the page, with each figure where the vignette announces it."""
    docstring = ast.get_docstring(ast.parse((VIGNETTES / f"{name}.py").read_text("utf-8"))) or ""
    blocks = [
        f"# {TITLES.get(name, name.replace('_', ' ').capitalize())}",
        f"<!-- Written by `python docs/make_examples.py {name}`. -->",
        docstring,
        f"```sh\npython vignettes/{name}.py\n```",
    ]
    for place, part in enumerate(FIGURE.split(printed)):
        if place % 2:
            figure = Path(part)
            shrink(figure)
            blocks.append(f"![Figure: {figure.stem.replace('_', ' ')}]({figure.name})")
        elif part.strip():
            for machine_path in (folder, sys.prefix, ROOT):
                part = part.replace(f"{machine_path}{os.sep}", "")
            text = "\n".join(line.rstrip() for line in part.splitlines()).strip("\n")
            blocks.append(f"```{{ .text .printed }}\n{text}\n```")
    page = EXAMPLES / f"{name}.md"
    page.write_text("\n\n".join(blocks) + "\n", "utf-8")
    return page


def main() -> None:
    known = sorted(path.stem for path in VIGNETTES.glob("*.py") if path.stem != "common")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+", choices=known, metavar="name", help=", ".join(known))
    for name in parser.parse_args().names:
        EXAMPLES.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory() as scratch:
            print(write(name, run(name, Path(scratch)), Path(scratch)).relative_to(ROOT))


if __name__ == "__main__":
    main()
