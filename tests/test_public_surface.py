"""The public names are documented and typed, so that an editor and a type checker can help their users."""

import inspect
import os
import re
import subprocess
import sys
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any, get_args

import numpy as np
import pytest
from public_names import BUILT_BY_USERS, CLASSES, FUNCTIONS, documented, parameters_of

import fermiscope as fs

# Free text, and not a choice among a few names.
TEXTS = {"circuit_id", "label", "basis", "spins", "name", "subject"}
INTERNAL_FIELDS = {"Plan": {"problem", "design", "estimators"}}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_documents_its_arguments_and_result(name):
    function = FUNCTIONS[name]
    parameters = set(parameters_of(function))
    described = documented(function, "Args")
    if "options" in described - parameters:
        described = (described - {"options"}) | set(fs.PlanOptions.__annotations__)
    assert described == parameters
    if inspect.signature(function).return_annotation is not None:
        assert re.search(r"^(Returns|Yields):", inspect.getdoc(function), re.MULTILINE)


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_documents_its_fields(name):
    kind = CLASSES[name]
    assert vars(kind).get("__doc__")
    names = {field.name for field in fields(kind)} if is_dataclass(kind) else set(getattr(kind, "_fields", ()))
    if name in BUILT_BY_USERS:
        names |= set(parameters_of(kind))
    public = {field for field in names if not field.startswith("_")} - INTERNAL_FIELDS.get(name, set())
    assert public <= documented(kind, "Attributes") | documented(kind, "Args")


def alternatives(hint):
    if isinstance(hint, str):
        return [{"Any": Any, "object": object, "str": str}.get(part.strip(), part) for part in hint.split("|")]
    is_union = "Union" in str(type(hint))
    return list(get_args(hint)) if is_union else [hint]


@pytest.mark.parametrize("name", [*FUNCTIONS, *sorted(BUILT_BY_USERS)])
def test_a_signature_says_what_it_takes_and_gives(name):
    function = FUNCTIONS.get(name) or CLASSES[name]
    hints = {name: parameter.annotation for name, parameter in parameters_of(function).items()}
    for argument, hint in [*hints.items(), ("the result", inspect.signature(function).return_annotation)]:
        choices = alternatives(hint)
        assert not {Any, object, inspect.Parameter.empty} & set(choices), argument
        is_bare_text = str in choices and not set(choices) - {str, type(None), "None"}
        assert not is_bare_text or argument in {*TEXTS, "the result"}, argument


USER_SCRIPT = """
from typing import assert_type

import fermiscope as fs

plan = fs.plan(fs.example("h2"), strategy="basis-rotation", shots=10_000)
energy = fs.estimate(plan, fs.collect(plan, "hf", seed=1))
assert_type(energy.value, float)

rdm_plan = fs.plan(fs.FermionRDM(order=2, modes=8), encoding="parity")
rdms = fs.estimate(rdm_plan, fs.collect(rdm_plan, "example:h2"))
assert_type(rdms.rdm(2), fs.Tensor)
assert_type(fs.run(fs.QubitRDM(2, 8), "example:h2").result, fs.QubitRDMs)
print(rdms.rdm(2).value.shape)
"""
MISTAKES = [
    'fs.plan(fs.example("h2"), shot=100)',
    'fs.plan(fs.example("h2"), strategy="basis-rotations")',
    'fs.run(fs.example("h2"), encoding="jordan_wigner")',
    "energy.rdm(2)",
    "fs.estimat(plan)",
]


def test_strict_mypy_passes_a_user_s_script_and_catches_each_mistake(tmp_path):
    pytest.importorskip("mypy")
    script = tmp_path / "script.py"
    script.write_text(USER_SCRIPT + "\n".join(MISTAKES) + "\n")
    # Other libraries' types play no part here, and reading them would take most of the time.
    skipped = "numba.*,qiskit.*,qiskit_aer.*,qiskit_ibm_runtime.*,scipy.*,pyscf.*,matplotlib.*,rich.*,typer.*,ffsim.*"
    skipped += ",braket.*,cirq.*,pennylane.*,pytket.*"
    (tmp_path / "mypy.ini").write_text(f"[mypy]\nfollow_imports = silent\n[mypy-{skipped}]\nfollow_imports = skip\n")
    checked = subprocess.run(
        [sys.executable, "-m", "mypy", "--strict", "--config-file=mypy.ini", f"--cache-dir={os.devnull}", script.name],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(Path(fs.__file__).parents[1])},
        capture_output=True,
        text=True,
    )
    faulty_lines = {int(line) for line in re.findall(r"^script\.py:(\d+): error", checked.stdout, re.MULTILINE)}
    first_mistake = USER_SCRIPT.count("\n") + 1
    assert faulty_lines == set(range(first_mistake, first_mistake + len(MISTAKES))), checked.stdout + checked.stderr


RELEASED_FIELDS = """
target strategy register settings setting_shots weights strata tails electrons needs_sector bias_bound
predicted_error calibration_shots pilot pilot_weight options
"""


@pytest.mark.parametrize(
    ("target", "options"),
    [
        (fs.example("h2"), {"calibration_shots": 10, "effort": 0.05}),
        (fs.example("h2"), {"strategy": "joint", "circuits": 20}),
        (fs.FermionRDM(order=1, modes=8), {"strategy": "shadows"}),
    ],
)
def test_a_plan_is_rebuilt_from_the_keywords_of_the_first_release(target, options):
    plan = fs.plan(target, shots=2000, **options)
    rebuilt = fs.Plan(**{name: getattr(plan, name) for name in RELEASED_FIELDS.split()})
    counts = fs.collect(plan, "example:h2", seed=1)
    original, again = (fs.estimate(each, counts) for each in (plan, rebuilt))
    if isinstance(original, fs.FermionRDMs):
        original, again = original.rdm(1), again.rdm(1)
    assert np.array_equal(again.value, original.value) and np.array_equal(again.std_error, original.std_error)
    assert (rebuilt.fingerprint, rebuilt.shots) == (plan.fingerprint, 2000)


def test_replace_changes_a_plan_s_shots_and_nothing_else():
    plan = fs.plan(fs.example("h2"), strategy="qubit-wise", shots=2000)
    doubled = replace(plan, setting_shots=2 * plan.setting_shots)
    assert (plan.shots, doubled.shots, fs.collect(doubled, seed=1).shots) == (2000, 4000, 4000)
    assert doubled.fingerprint == plan.fingerprint and doubled.weights is plan.weights
    with pytest.raises(fs.FermiscopeError, match="shots and its settings do not agree"):
        replace(plan, setting_shots=plan.setting_shots[1:])
