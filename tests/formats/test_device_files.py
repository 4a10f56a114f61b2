"""Devices as users have them: IBM's downloads, noise models and typed rates."""

import json
from pathlib import Path

import numpy as np
import pytest
from qiskit.providers import BackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap, Target
from qiskit_aer import noise
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import fermiscope as fs

OPERATOR = SparsePauliOp(["ZZI", "XIX"])


def line_of(device):
    return fs.plan(OPERATOR, strategy="qubit-wise", device=device).device


def rates_of(device):
    line = line_of(device)
    return np.hstack([line.two_qubit_error, line.zero_read_as_one, line.one_read_as_zero])


def table(fake, pair_label, heading="CNOT error "):
    """As IBM's site writes it."""
    properties = fake.properties()
    rows = [["Qubit", "T1 (us)", "T2 (us)", "Prob meas0 prep1 ", "Prob meas1 prep0 ", heading, "Operational"]]
    for qubit in range(fake.num_qubits):
        own = {name: value for name, (value, _) in properties.qubit_property(qubit).items()}
        pairs = [pair for pair in fake.coupling_map if pair[0] == qubit]
        errors = ";".join(f"{pair_label.format(*pair)}:{properties.gate_error('cx', pair)}" for pair in pairs)
        times = [1e6 * own["T1"], 1e6 * own["T2"]]
        rows.append([qubit, *times, own["prob_meas0_prep1"], own["prob_meas1_prep0"], errors, "true"])
    return "\n".join(",".join(f'"{cell}"' for cell in row) for row in rows) + "\n"


@pytest.mark.parametrize(
    "written",
    [
        lambda fake: table(fake, "{}_{}"),
        lambda fake: table(fake, "{1}", "CZ error"),
        lambda fake: "\ufeff" + table(fake, "cx{}_{}").replace("\n", "\r\n"),
        lambda fake: Path(fake.dirname, fake.props_filename).read_text(),
        lambda fake: json.dumps(fake.properties().to_dict(), default=str),
    ],
)
def test_ibms_downloads_give_the_line_of_the_backend_itself(written, tmp_path):
    fake = FakeManilaV2()
    (tmp_path / "device").write_text(written(fake), newline="")
    assert line_of(tmp_path / "device").qubits == line_of(fake).qubits
    assert rates_of(tmp_path / "device") == pytest.approx(rates_of(fake))


def test_properties_need_no_file():
    assert rates_of(FakeManilaV2().properties()) == pytest.approx(rates_of(FakeManilaV2()))


def test_a_qubit_that_is_out_of_order_is_avoided(tmp_path):
    best = line_of(FakeManilaV2()).qubits
    end = next(qubit for qubit in best if qubit != 2)
    rows = table(FakeManilaV2(), "{}_{}").splitlines()
    rows[1 + end] = rows[1 + end].replace("true", "false")
    (tmp_path / "device.csv").write_text("\n".join(rows))
    assert end not in line_of(tmp_path / "device.csv").qubits


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("CNOT error", "Error", "IBM's calibration CSV"), ("0_1:", "0_1=", "line 2: .* not a list of pairs")],
)
def test_a_damaged_table_is_refused_with_its_cause(old, new, cause, tmp_path):
    (tmp_path / "device.csv").write_text(table(FakeManilaV2(), "{}_{}").replace(old, new))
    with pytest.raises(fs.FermiscopeError, match=cause):
        line_of(tmp_path / "device.csv")


def test_a_noise_model_is_a_device():
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.004, 2), "cx")
    model.add_all_qubit_readout_error(noise.ReadoutError([[0.99, 0.01], [0.02, 0.98]]))
    assert rates_of(model) == pytest.approx(rates_of(fs.Device(0.004 * 3 / 4, 0.01, 0.02)))


def test_rates_may_be_text_and_the_readout_symmetric():
    given = {"two_qubit_error": "0.3%", "readout_error": ["1e-2", 0.02, " 0.03"]}
    assert rates_of(given) == pytest.approx([0.003, 0.003, 0.01, 0.02, 0.03, 0.01, 0.02, 0.03])
    with pytest.raises(fs.FermiscopeError, match="but not both"):
        line_of(given | {"zero_read_as_one": 0.01})


class Unrated(BackendV2):
    target = Target.from_configuration(["cx", "u", "measure"], 3, CouplingMap.from_line(3))
    max_circuits = run = None
    _default_options = classmethod(lambda cls: None)


@pytest.mark.parametrize(
    ("device", "warning"),
    [
        ({"two_qubit_error": 0.003}, "no zero_read_as_one or one_read_as_zero"),
        ({"readout_error": 0.01}, "no two_qubit_error"),
        (Unrated(), "no error rate for any two-qubit gate or the readout"),
        (fs.Device(0.3, 0.01, 0.01), "is it a percentage"),
    ],
)
def test_a_missing_or_unlikely_rate_is_never_taken_in_silence(device, warning):
    with pytest.warns(fs.FermiscopeWarning, match=warning):
        line_of(device)
