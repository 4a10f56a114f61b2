"""Help pages, units, the width of tables, `inspect`, and what an interruption says."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest
from oracles import random_state

import fermiscope as fs
from fermiscope.cli import main
from fermiscope.cli.display import show, table
from fermiscope.cli.help_pages import EXAMPLES
from fermiscope.formats.counts.counts_file import Journal

NEED_A_SERVICE = ("submit", "fetch")


def test_the_examples_in_help_run(cli):
    for command in EXAMPLES:
        if command not in NEED_A_SERVICE:
            example = cli(f"{command} --help").split("Example:\n  fermiscope ")[1]
            assert example.startswith(command) and cli(example)


def test_options_are_in_groups(cli):
    sections = {section.partition(":")[0]: section for section in cli("run --help").split("\n\n")}
    assert all(flag in sections["Common options"] for flag in ("--precision", "--device", "--ansatz"))
    assert "--basis" in sections["Reading the file"] and "--strategy" in sections["Choosing a strategy"]
    assert "--noise" in sections["Noise"] and "--json" in sections["Output"]


def test_only_integrals_are_in_hartree(cli):
    energy, exact, *_ = cli("run example:h2 --strategy qubit-wise").splitlines()
    assert energy.endswith(" Ha") and exact.endswith("-1.151683 Ha")
    assert " Ha\n" in cli("plan example:h2 --strategy qubit-wise -o plan.json")
    heading = cli("compare example:h2 --strategy qubit-wise").splitlines()[0]
    assert "cost, Ha^2" in heading and heading.endswith("shots for 0.0016 Ha")
    Path("device.json").write_text('{"zero_read_as_one": 0.01}')
    assert "shots, in Ha\n" in cli("compare example:h2 --strategy qubit-wise --device device.json --shots 5000")
    Path("sum.txt").write_text("1 Z0\n2 Z1")
    assert "Ha" not in cli("run sum.txt") + cli("compare sum.txt --strategy qubit-wise")


def test_wide_output_is_folded_and_nothing_is_lost(capsys):
    headings = ["name", *(f"heading {column}" if column != 8 else "" for column in range(1, 12))]
    table([headings, ["row", *(f"cell-{column:04}" for column in range(1, 12))]], numeric=())
    show({"note": "word " * 60}, as_json=False)
    lines = capsys.readouterr().out.splitlines()
    assert max(map(len, lines)) <= 100
    cells = [cell for line in lines if line.startswith("row") for cell in line.split()[1:]]
    assert cells == [f"cell-{column:04}" for column in range(1, 12)]
    assert " ".join(lines).count("word") == 60


def test_inspect_shows_how_labels_were_read(cli):
    Path("sum.txt").write_text("XIZ 0.5\nIII 2")
    assert cli("inspect sum.txt --label-order qubit-0-last --json")["first_terms"] == {"Z0 X2": 0.5}
    assert "0.5 X0 Z2" in cli("inspect sum.txt --label-order qubit-0-first")


@pytest.fixture
def histograms(cli):
    cli("plan example:h2 --strategy basis-rotation --shots 5000 -o plan.json")
    cli("collect plan.json -o counts --seed 0")
    plan = fs.load_plan("plan.json")
    return fs.load_counts("counts", plan).to_dict(plan)


def test_inspect_reads_counts(cli, histograms):
    Path("counts.json").write_text(json.dumps(histograms))
    rows = [f"{name},{bits},{count}" for name, own in histograms.items() for bits, count in own.items()]
    Path("counts.csv").write_text("\n".join(rows))
    expected = {"shots": 5000, "circuits": len(histograms), "fingerprint": fs.load_plan("plan.json").fingerprint}
    for name in ("counts", "counts.json", "counts.csv"):
        assert cli(f"inspect {name} --json").items() >= expected.items()


def test_the_cure_for_probabilities_works_in_each_command(cli, histograms):
    counts = {name: {"00010001": 3, "00100010": 4} for name in histograms}
    Path("whole.json").write_text(json.dumps(counts))
    Path("shares.json").write_text(json.dumps({name: {"00010001": 3 / 7, "00100010": 4 / 7} for name in counts}))
    assert "without their shots" in cli("inspect shares.json")
    for command in ("estimate plan.json {} --json", "reallocate plan.json {} --shots 1000 -o more.json --json"):
        assert "--circuit-shots" in cli(command.format("shares.json"), fails=True)
        assert cli(command.format("shares.json --circuit-shots 7")) == cli(command.format("whole.json"))


def test_an_interrupted_collect_says_how_to_resume(cli, histograms, capsys, monkeypatch):
    def interrupt(journal, batch):
        raise KeyboardInterrupt

    command = "collect plan.json -o later --json"
    with monkeypatch.context() as patched:
        patched.setattr(Journal, "append", interrupt)
        assert main(command.split()) == 130
    assert "the same command resumes" in capsys.readouterr().err
    assert cli(command)["shots"] == 5000


def test_adapt_reaches_the_estimate(cli, rng):
    np.save("far.npy", random_state(8, rng, (1, 1)))
    cli("plan example:h2 --effort 0.1 --shots 20000 -o plan.json")
    cli("collect plan.json --state far.npy -o counts --seed 0")
    adapted = fs.estimate(fs.load_plan("plan.json"), "counts", adapt=True).value
    assert cli("estimate plan.json counts --adapt --json")["value"] == adapted
    assert cli("estimate plan.json counts --json")["value"] != adapted


def test_several_observables_from_plan_to_result_file(cli):
    Path("energy.txt").write_text("1 Z0\n2 Z1")
    Path("field.txt").write_text("3 Z0")
    assert "field" in cli("run energy.txt --also field.txt --qubits 2")
    cli("plan energy.txt --also field.txt -o plan.json")
    cli("collect plan.json -o counts")
    rows = cli("estimate plan.json counts -o result.npz --json")["observables"]
    assert [(row["name"], row["value"]) for row in rows] == [("energy", -3), ("field", -3)]
    assert np.load("result.npz")["values"].tolist() == [-3, -3]


def test_a_spin_summed_rdm_reaches_its_file(cli):
    options = "example:h2 --rdm 1 --spin-summed --effort 0.1"
    assert "-o RESULT.npz" in cli(f"run {options} --plot rdm.png", fails=True)
    cli(f"plan {options} -o plan.json")
    assert "MolecularRDM" in cli("inspect plan.json")
    cli("collect plan.json -o counts")
    cli("estimate plan.json counts")
    assert "give -o RESULT.npz" in cli.stderr
    cli(f"run {options} -o result.npz")
    assert np.trace(np.load("result.npz")["rdm1"]) == pytest.approx(2)


@pytest.mark.parametrize("command", ["plan -o plan.json", "compare --strategy optimized-rotations"])
def test_planning_uses_the_scheduler(command, cli, monkeypatch):
    cluster = ThreadPoolExecutor(1)
    cluster.submit = Mock(wraps=cluster.submit)
    monkeypatch.setattr("fermiscope.cli.planning.executor_at", {"there": cluster}.pop)
    cli(f"{command} example:h2 --effort 0.05 --scheduler there")
    assert cluster.submit.called


def test_an_rdm_says_when_only_its_symmetric_part_was_measured(cli):
    command = "run example:h2 --rdm 1 -o rdm.npz --json"
    assert cli(f"{command} --strategy projective-plane")["part"] == "symmetric"
    assert "part" not in cli(command)
