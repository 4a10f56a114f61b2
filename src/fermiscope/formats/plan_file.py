"""Plan files. docs/formats.md is the specification."""

from dataclasses import asdict
from typing import Any

from fermiscope.base import limits
from fermiscope.base.errors import FermiscopeError, require_integer
from fermiscope.base.files import FilePath, about, parse_json, read_text, replacing
from fermiscope.formats.sealed import VERSION, damage_as_error, decode_array, encode_array, kind_of, seal, unseal
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.operators.pauli import PauliSum
from fermiscope.operators.register import Register
from fermiscope.operators.symmetries import Symmetries
from fermiscope.plans.plan import Plan
from fermiscope.plans.targets import FermionRDM, QubitRDM, Target
from fermiscope.plans.weights import Weights
from fermiscope.settings.base import kind_named

# For each kind of record: its class, its plain fields and its arrays. These names are the file format.
_TARGETS: dict[str, tuple[type, tuple[str, ...], tuple[str, ...]]] = {
    "molecular": (MolecularHamiltonian, ("constant", "electrons", "spin_order"), ("one_body", "two_body")),
    "majorana": (MajoranaSum, ("modes", "constant"), ("indices", "coefficients")),
    "pauli": (PauliSum, ("qubits", "constant"), ("x", "z", "coefficients")),
    "fermion-rdm": (FermionRDM, ("order", "modes"), ()),
    "qubit-rdm": (QubitRDM, ("order", "qubits"), ()),
}
_WEIGHTS = ("constant",), ("starts", "masks", "coefficients")
_PLAN = (
    (
        "strategy",
        "electrons",
        "needs_sector",
        "bias_bound",
        "predicted_error",
        "calibration_shots",
        "pilot",
        "pilot_weight",
        "options",
    ),
    ("setting_shots", "strata", "tails"),
)


def _encoded(thing: object, plain: tuple[str, ...], arrays: tuple[str, ...]) -> dict[str, Any]:
    packed = {name: None if (array := getattr(thing, name)) is None else encode_array(array) for name in arrays}
    return {name: getattr(thing, name) for name in plain} | packed


def _decoded(record: dict[str, Any], plain: tuple[str, ...], arrays: tuple[str, ...]) -> dict[str, Any]:
    return {name: record[name] for name in plain} | {
        name: record[name] and decode_array(record[name]) for name in arrays
    }


def save_plan(plan: Plan, path: FilePath) -> None:
    """Write the plan as one JSON file.

    Args:
        plan: Any plan.
        path: The file. An existing one is replaced only once the new one is whole.
    """
    kind = next(name for name, (cls, _, _) in _TARGETS.items() if isinstance(plan.target, cls))
    target = {"kind": kind} | _encoded(plan.target, *_TARGETS[kind][1:])
    if isinstance(plan.target, FermionRDM):
        target["symmetries"] = asdict(plan.target.symmetries)
    document = _encoded(plan, *_PLAN) | {
        "format": "fermiscope-plan",
        "version": VERSION,
        "fingerprint": plan.fingerprint,
        "target": target,
        "register": asdict(plan.register),
        "settings": {"kind": plan.settings.kind} | _encoded(plan.settings, (), tuple(plan.settings.arrays())),
        "weights": plan.weights and _encoded(plan.weights, *_WEIGHTS),
    }
    with replacing(path) as stream:
        stream.write(seal(document))


def _target(record: dict[str, Any]) -> Target:
    cls, plain, arrays = _TARGETS[record["kind"]]
    extra = {"symmetries": Symmetries(**record["symmetries"])} if cls is FermionRDM else {}
    target: Target = cls(**_decoded(record, plain, arrays), **extra)
    return target


def load_plan(path: FilePath) -> Plan:
    """Read a plan file, checking its checksum and that its parts agree.

    Args:
        path: A file from `save_plan` or `fermiscope plan`, of this release or an earlier one.

    Returns:
        The plan.
    """
    with about(path):
        text = read_text(path, limits.PLAN_BYTES)
        if not text.lstrip().startswith("{") or kind_of(text) == "counts":
            raise FermiscopeError("this is not a fermiscope plan file; make one with `fermiscope plan`")
        document = unseal(parse_json(text), "plan")
        del text
        with damage_as_error():
            arrays, fields = dict(document["settings"]), _decoded(document, *_PLAN)
            kind = kind_named(arrays.pop("kind"))
            fields |= {
                "pilot": tuple(fields["pilot"]),
                "calibration_shots": require_integer("calibration shots", fields["calibration_shots"], 0),
            }
            plan = Plan(
                target=_target(document["target"]),
                register=Register(**document["register"]),
                settings=kind(**_decoded(arrays, (), tuple(arrays))),
                weights=document["weights"] and Weights(**_decoded(document["weights"], *_WEIGHTS)),
                **fields,
            )
            if plan.fingerprint != document["fingerprint"]:
                raise FermiscopeError("the file is damaged: its fingerprint is not that of its settings")
        return plan
