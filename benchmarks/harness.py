"""What the benchmarks share: Markdown tables, figures, and the command line."""

import json
import subprocess
import sys
from importlib.resources import files
from pathlib import Path

from matplotlib.figure import Figure

FIGURES = Path(__file__).parents[1] / "docs" / "figures"
TEQUILA_RESULTS = Path(__file__).with_name("tequila.json")
MOLECULES = ["h2", "lih", "beh2", "h2o", "nh3", "n2", "h2o_stretched", "ch2_triplet"]
# They stay apart for readers who are colour-blind, too.
BLUE, ORANGE, GREEN, PINK, RED = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00"


def exact_energy(name):
    return json.loads((files("fermiscope") / "examples/index.json").read_text())[name]["fci_energy"]


def cell(value):
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"
    return f"{value:,}" if isinstance(value, int) else "" if value is None else str(value)


def heading(*names):
    print("\n| " + " | ".join(map(cell, names)) + " |\n|" + "---|" * len(names), flush=True)


def row(*values):
    print("| " + " | ".join(map(cell, values)) + " |", flush=True)


def figure(panels=1, width=5.2, height=3.8):
    made = Figure(figsize=(width * panels, height), layout="constrained")
    return made, made.subplots(1, panels)


def save(made, name):
    FIGURES.mkdir(exist_ok=True)
    made.savefig(FIGURES / f"{name}.png", dpi=110)


def in_own_process(script, *arguments):
    """The JSON that a script prints last, so that its memory and its imports are its own."""
    done = subprocess.run([sys.executable, script, *map(str, arguments)], capture_output=True, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def main(*parts):
    """Run the parts named on the command line, or all of them."""
    for part in parts:
        if len(sys.argv) == 1 or part.__name__ in sys.argv[1:]:
            print(f"\n{part.__name__}: {' '.join(part.__doc__.split())}", flush=True)
            part()
