"""`compare` under a device's simulated noise."""

import json
from math import hypot, sqrt

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import fermiscope as fs
from fermiscope.workflows import trials

BELL = np.array([1, 0, 0, 1]) / sqrt(2)
CORRELATIONS = SparsePauliOp(["XX", "YY", "ZZ"], [1, -1, 1])
DEVICE = {"two_qubit_error": 0.06, "zero_read_as_one": 0.01, "one_read_as_zero": 0.03}
GROUPINGS = ["sorted-insertion", "qubit-wise"]


def test_the_bias_is_that_of_the_gates_once_the_readout_is_corrected():
    comparison = fs.compare(CORRELATIONS, BELL, strategies=GROUPINGS, device=DEVICE, shots=100_000)
    shallow, deep = comparison.rows
    assert (shallow.strategy, comparison.device_shots, deep.simulated_shots) == ("qubit-wise", 100_000, 400_000)
    assert abs(shallow.bias) < 4 * shallow.bias_error
    # Each gate mixes both qubits fully with a chance of 4/3 of its infidelity.
    assert abs(deep.bias - 3 * (0.92**deep.two_qubit_gates - 1)) < 4 * deep.bias_error < 0.02
    assert deep.total_error == hypot(deep.bias, deep.std_error) and deep.systematic_error > 0
    measured = fs.run(CORRELATIONS, BELL, strategy="qubit-wise", device=DEVICE, shots=100_000, seed=1).result
    assert shallow.std_error == pytest.approx(measured.std_error, rel=0.1)


def test_costly_circuits_get_fewer_shots_and_a_wider_uncertainty(cli, monkeypatch, tmp_path):
    (tmp_path / "device.json").write_text(json.dumps({"two_qubit_error": 0.002}))
    line = "compare example:h2 --strategy basis-rotation --device device.json --shots 1e5"
    (full,) = cli(f"{line} --json --plot errors.png")["strategies"]
    assert (tmp_path / "errors.png").exists()

    monkeypatch.setattr(trials, "_WORK", 1)
    (short,) = cli(f"{line} --json")["strategies"]
    assert short["simulated_shots"] < 5000 and short["bias_error"] > 5 * full["bias_error"]
    assert abs(short["bias"] - full["bias"]) < 4 * short["bias_error"]
    assert f"scaled from {short['simulated_shots']:,} shots" in cli(line)

    monkeypatch.setattr(trials, "_MOST_WORK", 1)
    assert "too long to simulate" in cli(line, fails=True)


@pytest.mark.parametrize(
    ("target", "message"), [(fs.FermionRDM(1, 4), "scores an observable"), (fs.example("h2o_631g"), "needs a state")]
)
def test_what_cannot_be_simulated_is_refused(target, message):
    with pytest.raises(fs.FermiscopeError, match=message):
        fs.compare(target, device=DEVICE)
