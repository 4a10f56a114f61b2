"""No command destroys counts, wastes work, shows a traceback or passes on control codes."""

import json
from pathlib import Path

import numpy as np
import pytest

import fermiscope as fs
from fermiscope.base import memory
from fermiscope.cli import main


@pytest.fixture
def measured(cli):
    """A plan for two qubits' marginals, and its counts on |11>."""
    Path("state.txt").write_text("1 Z0\n1 Z1")
    cli("plan --qubit-rdm 2 --qubits 2 -o plan.json")
    cli("collect plan.json --state state.txt -o counts")
    return fs.load_plan("plan.json")


def test_no_output_replaces_counts_of_any_form(measured, cli):
    histograms = fs.load_counts("counts", measured).to_dict(measured)
    Path("counts.json").write_text(json.dumps(histograms, indent=1), encoding="utf-16")
    Path("counts.png").write_text(f"bits,count,id\n11,5,{measured.circuit_id(0)}\n")
    for name in ("counts", "counts.json", "counts.png"):
        before = Path(name).read_bytes()
        assert "holds counts" in cli(f"plan --qubit-rdm 1 --qubits 2 -o {name}", fails=True)
        with pytest.raises(fs.FermiscopeError, match="holds counts"):
            fs.save_plan(measured, name)
        assert Path(name).read_bytes() == before
    assert "holds counts" in cli("schedule --qubit-rdm 1 --qubits 2 --plot counts.png", fails=True)
    cli("plan --qubit-rdm 2 --qubits 2 -o plan.json")
    for _ in range(2):
        cli("circuits plan.json -o out")


def test_options_are_checked_before_the_work(measured, cli, monkeypatch):
    monkeypatch.setattr(fs, "run", None)
    monkeypatch.setattr(fs, "estimate", None)
    assert "one number" in cli("run example:h2 --plot energy.png", fails=True)
    assert "one number" in cli("estimate plan.json counts --observable state.txt --plot energy.png", fails=True)
    assert "fermionic" in cli("estimate plan.json counts --project -o result.npz", fails=True)
    assert "two names" in cli("estimate plan.json counts --plot same.png -o same.png", fails=True)


def test_an_rdm_that_is_not_saved_is_pointed_out(measured, cli):
    cli("estimate plan.json counts")
    assert "give -o RESULT.npz" in cli.stderr


def test_each_cure_works_for_the_command_that_names_it(measured, cli):
    Path("labels.txt").write_text("0.5 ZI")
    assert "--label-order" in cli("estimate plan.json counts --observable labels.txt", fails=True)
    assert cli("estimate plan.json counts --observable labels.txt --label-order qubit-0-last --json")["value"] == -0.5
    complaint = cli("collect plan.json --state labels.txt -o other", fails=True)
    assert "# label-order:" in complaint and "--label-order" not in complaint
    Path("first.txt").write_text("2 Z0")
    assert cli("estimate plan.json counts --observable first.txt --json")["value"] == -2


def test_the_other_files_of_a_run_are_named_when_misplaced(measured, cli):
    cli("circuits plan.json -o out")
    assert "manifest of circuits, not a Hamiltonian" in cli("run out/manifest.json", fails=True)
    assert 'add each one\'s "counts"' in cli("estimate plan.json out/manifest.json", fails=True)
    manifest = json.loads(Path("out/manifest.json").read_text())
    histograms = fs.load_counts("counts", measured).to_dict(measured)
    for entry in manifest["circuits"]:
        entry["counts"] = histograms[entry["id"]]
    Path("filled.json").write_text(json.dumps(manifest))
    assert fs.load_counts("filled.json", measured).to_dict(measured) == histograms
    assert "holds counts" in cli("plan state.txt -o filled.json", fails=True)

    Path("device.json").write_text('{"two_qubit_error": 0.01}')
    assert "goes with --device" in cli("run device.json", fails=True)
    assert "one of the inputs" in cli("plan state.txt --device device.json -o device.json", fails=True)
    assert "give a file" in cli("estimate plan.json out", fails=True)


def test_states_are_known_by_their_content(cli):
    Path("sum.txt").write_text("1 Z0\n2 Z1")
    Path("circuit.txt").write_text('OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\ngphase(0.3) q[0];\nx q[1];')
    with Path("vector.dat").open("wb") as stream:
        np.save(stream, [0, 0, 1, 0])
    for name in ("circuit.txt", "vector.dat"):
        assert cli(f"run sum.txt --state {name} --json")["value"] == -1


def test_odd_names_and_control_codes(measured, cli):
    assert "name too long" in cli("inspect " + "a" * 300, fails=True)
    Path("odd.json").write_text(json.dumps({"\x1b]0;title\x07\x9b": {"00": 1}}))
    complaint = cli("estimate plan.json odd.json", fails=True)
    assert complaint.strip().isprintable() and r"\x1b]0;title" in complaint


def test_a_fault_of_ours_is_one_line_too(capsys, monkeypatch):
    monkeypatch.delenv("FERMISCOPE_TRACEBACK", raising=False)
    monkeypatch.setattr(fs, "load_plan", lambda _: 1 / 0)
    assert main(["circuits", "plan.json", "-o", "out"]) == 1
    assert "a fault in fermiscope: ZeroDivisionError" in capsys.readouterr().err


def test_work_that_cannot_fit_is_refused_with_its_size(cli, monkeypatch):
    assert memory.capacity() > 10**8
    monkeypatch.setattr(memory, "capacity", lambda: 10**9)
    Path("chain.txt").write_text("".join(f"1 Z{site} Z{site + 1}\n1 X{site}\n" for site in range(21)))
    assert "GB, and this process can have 1.0 GB" in cli("run chain.txt", fails=True)


def test_finding_a_ground_state_reports_progress():
    reports = []
    with fs.on_progress(lambda *report: reports.append(report)):
        fs.run(fs.example("lih"), strategy="basis-rotation", seed=0)
    steps = [(done, total) for label, done, total in reports if "ground state" in label]
    assert len(steps) > 10 and all(done < total for done, total in steps[:-1]) and steps[-1][0] == steps[-1][1]
