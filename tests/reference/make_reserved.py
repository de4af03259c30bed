"""Add to nkdet/dynare/reserved.txt each word in Dynare's preprocessor that it refuses as a variable or a parameter."""

import re
import subprocess
import tempfile
import textwrap
from pathlib import Path

PREPROCESSOR = Path("/usr/lib/dynare/preprocessor/dynare-preprocessor")
LIST = Path(__file__).parents[2] / "nkdet" / "dynare" / "reserved.txt"


def accepted(words):
    def each(pattern):
        return "".join(pattern.format(word) for word in words)

    as_variables = (
        f"var {each('{} ')} Y0; varexo E0; model; Y0 = E0; {each('{0} = 0.5*{0}(-1) + Y0;')} end; "
        f"steady_state_model; {each('{} = 0;')} end; varobs {each('{} ')}; shocks; {each('var {}; stderr 1;')} end;"
    )
    values = each("{} = 0.5;\n")
    as_parameters = (
        f"var Y0; varexo E0; parameters {each('{} ')};\n{values}model; Y0 = E0{each(' + {}')}; end; "
        f"estimated_params; {each('{}, 0.5;')} end;"
    )
    with tempfile.TemporaryDirectory() as folder:
        for text in (as_variables, as_parameters):
            Path(folder, "m.mod").write_text(text)
            if subprocess.run([PREPROCESSOR, "m.mod"], cwd=folder, capture_output=True).returncode:
                return False
        return Path(folder, "+m", "driver.m").read_text().count("M_.params(") >= 2 * len(words)


def refused(words):
    if len(words) <= 16 and accepted(words):
        return []
    return words if len(words) == 1 else refused(words[: len(words) // 2]) + refused(words[len(words) // 2 :])


if __name__ == "__main__":
    names = re.findall(r"(?<=[\0.])[A-Za-z]\w{1,31}(?=\0)", PREPROCESSOR.read_bytes().decode("latin-1"), re.ASCII)
    candidates = {part.lower() for name in names for part in (name, *name.split("_")) if part[:1].isalpha()}
    found = {*LIST.read_text().split(), *refused(sorted(candidates))}
    LIST.write_text(textwrap.fill(" ".join(sorted(found)), 120) + "\n")
