"""The extensions that docs/architecture.md shows need nothing but what it shows."""

import re
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
from oracles import circuit_chances, exact_counts, random_state
from qiskit.quantum_info import SparsePauliOp, Statevector

import fermiscope as fs
from fermiscope.mitigation import choosing
from fermiscope.strategies import options
from fermiscope.strategies.registry import STRATEGIES, Strategy

PAGE = (Path(__file__).parents[1] / "docs/architecture.md").read_text().partition("## Extending it")[2]
*KIND_AND_STRATEGY, MITIGATION, OPTION = re.findall(r"^```python\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)
FIELDS = SparsePauliOp(["IIX", "IIZ", "IXI", "ZII", "XII", "III"], [0.3, -0.4, 1.2, 0.5, -0.7, 2.0])


@pytest.fixture
def tilted(monkeypatch):
    module = ModuleType("fermiscope.strategies.tilted")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec("\n".join(KIND_AND_STRATEGY), vars(module))
    monkeypatch.setitem(STRATEGIES, "tilted", Strategy("tilted"))
    return module


def test_a_new_kind_and_strategy_work_from_plan_to_estimate(tilted, rng, tmp_path):
    vector = random_state(3, rng)
    exact = Statevector(vector).expectation_value(FIELDS).real
    fs.save_plan(fs.plan(FIELDS, strategy="tilted", shots=10**6), tmp_path / "plan.json")
    plan = fs.load_plan(tmp_path / "plan.json")
    assert isinstance(plan.settings, tilted.Tilts) and plan.circuits == 1

    assert fs.estimate(plan, exact_counts(plan, vector)).value == pytest.approx(exact, abs=1e-6)
    counts = fs.collect(plan, vector, seed=1, path=tmp_path / "counts")
    simulated = fs.estimate(plan, tmp_path / "counts")
    assert abs(simulated.value - exact) < 4 * simulated.std_error < 0.01
    outcomes, tallies = counts.by_circuit(plan).of(0)
    expected = 10**6 * circuit_chances(plan, vector)[0][outcomes[:, 0]]
    assert (np.abs(tallies - expected) < 5 * np.sqrt(expected)).all()

    assert fs.export_circuits(plan, tmp_path / "circuits").exists()
    rows = fs.compare(FIELDS, vector, strategies=["tilted", "qubit-wise"]).rows
    assert {row.strategy: row.circuits for row in rows} == {"tilted": 1, "qubit-wise": 2}
    with pytest.raises(fs.FermiscopeError, match="tilted does not apply"):
        fs.plan(SparsePauliOp("XX"), strategy="tilted")


@pytest.mark.filterwarnings("ignore::fermiscope.SlipWarning")  # the counts are changed on purpose
@pytest.mark.parametrize("target", [FIELDS, fs.QubitRDM(1, 3)], ids=["observable", "rdm"])
def test_a_new_mitigation_is_one_function(target, monkeypatch, rng, tmp_path):
    names = {}
    exec(MITIGATION, names)
    monkeypatch.setattr(choosing, "METHODS", [names["vacuum_reference"]])
    device = fs.Device(0.01)
    fs.save_plan(fs.plan(target, strategy="covering-array", device=device, shots=10**9), tmp_path / "plan")
    plan = fs.load_plan(tmp_path / "plan")
    assert plan.circuits == 2 * len(plan.settings)

    # With every bit of the vacuum circuits flipped, each Z term has an error of minus twice its coefficient.
    vector = random_state(3, rng)
    counts = fs.collect(plan, vector, seed=1).to_dict(plan)
    for name, histogram in counts.items():
        if "vacuum" in name:
            counts[name] = {bits.translate(str.maketrans("01", "10")): n for bits, n in histogram.items()}
    found = fs.estimate(plan, counts, observable=FIELDS)
    correction = -0.1 * -2 * (-0.4 + 0.5)
    exact = Statevector(vector).expectation_value(FIELDS).real
    assert found.value == pytest.approx(exact + correction, abs=4 * found.std_error)
    assert found.systematic_error == pytest.approx(0.5 * correction, abs=2 * found.std_error)
    assert found.std_error < correction / 20


WITH_THE_OPTION = """
import sys, types
module = sys.modules["fermiscope.strategies.options"] = types.ModuleType("fermiscope.strategies.options")
exec(compile(sys.stdin.read(), "options.py", "exec"), vars(module))

import fermiscope as fs
from fermiscope.cli import main

assert "weakest_field: Weaker fields" in fs.plan.__doc__
assert fs.plan("example:h2", strategy="qubit-wise", weakest_field=0.25).options["weakest_field"] == 0.25
assert main("plan example:h2 --strategy qubit-wise --weakest-field 0.5 -o plan.json".split()) == 0
"""


def test_a_new_option_is_declared_in_one_place(tmp_path):
    field = OPTION.partition("total=False):\n")[2]
    source = Path(options.__file__).read_text().replace("    effort: Annotated[", field + "    effort: Annotated[")
    subprocess.run([sys.executable, "-c", WITH_THE_OPTION], input=source.encode(), cwd=tmp_path, check=True)
    assert fs.load_plan(tmp_path / "plan.json").options["weakest_field"] == 0.5
