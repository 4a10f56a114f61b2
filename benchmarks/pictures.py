"""Redraw the manual's pictures, each by the very command that stands above it.    python benchmarks/pictures.py"""

import re
import shlex
import shutil
from contextlib import chdir
from tempfile import TemporaryDirectory

from harness import FIGURES

from fermiscope.cli import main

if __name__ == "__main__":
    for page in sorted(FIGURES.parent.glob("*.md")):
        for command, picture in re.findall(
            r"^fermiscope (.* --plot (\S+))$", page.read_text().replace("\\\n", ""), re.MULTILINE
        ):
            with TemporaryDirectory() as scratch, chdir(scratch):
                if main(shlex.split(command)) != 0:
                    raise SystemExit(f"{page.name}: the command for {picture} failed")
                shutil.copy(picture, FIGURES)
