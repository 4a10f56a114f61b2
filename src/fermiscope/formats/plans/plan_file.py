"""Plan files. docs/formats.md is the specification."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

from fermiscope.base import limits
from fermiscope.base.errors import FermiscopeError, require_integer
from fermiscope.base.files import FilePath, about, parse_json, read_text, replacing
from fermiscope.formats.sealed import VERSIONS, damage_as_error, decode_array, encode_array, kind_of, seal, unseal
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.operators.pauli import PauliSum
from fermiscope.operators.register import Register
from fermiscope.operators.symmetries import Symmetries
from fermiscope.plans.design import Design
from fermiscope.plans.device import Device
from fermiscope.plans.estimators import FixedWeights, PooledRDM, RandomDraws, SpinSummedRDM, SymmetricRDM
from fermiscope.plans.extras import Circuit, Extras, Role
from fermiscope.plans.mitigation import Cancellation, Correction, Mitigation
from fermiscope.plans.plan import Plan
from fermiscope.plans.problem import Problem
from fermiscope.plans.targets import FermionRDM, Observables, QubitRDM
from fermiscope.plans.weights import Weights
from fermiscope.settings.base import Settings, kind_named


class _Record(NamedTuple):
    """How an object is written: its plain fields, its arrays, and the fields that are records themselves."""

    cls: type
    plain: tuple[str, ...] = ()
    arrays: tuple[str, ...] = ()
    parts: Mapping[str, "_Record"] = {}

    def encoded(self, thing: object) -> dict[str, Any]:
        record = {name: getattr(thing, name) for name in self.plain}
        for name in self.arrays:
            array = getattr(thing, name)
            record[name] = None if array is None else encode_array(array)
        for name, layout in self.parts.items():
            part = getattr(thing, name)
            record[name] = None if part is None else layout.encoded(part)
        return record

    def fields(self, record: dict[str, Any]) -> dict[str, Any]:
        plain = {name: record[name] for name in self.plain}
        arrays = {name: record[name] and decode_array(record[name]) for name in self.arrays}
        parts = {name: record[name] and layout.decoded(record[name]) for name, layout in self.parts.items()}
        return plain | arrays | parts

    def decoded(self, record: dict[str, Any]) -> Any:
        return self.cls(**self.fields(record))


# These names are the file format.
_WEIGHTS = _Record(Weights, ("constant",), ("starts", "masks", "coefficients"))
_SYMMETRIES = _Record(Symmetries, ("flipped", "real", "spin_orders"))
_DEVICE = _Record(Device, ("two_qubit_error", "zero_read_as_one", "one_read_as_zero", "qubits"))
_EXTRAS = _Record(Extras, ("determinant", "parameters", "folds_basis_change", "merges"), ("shots",))
_MITIGATION = _Record(Mitigation, ("post_select", "correct_readout", "systematic_error"), ("kept", "damping"))
_CANCELLATION = _Record(Cancellation, ("allowance", "near", "slope"), ("on_proxy",), {"references": _WEIGHTS})
_CORRECTION = _Record(Correction, ("on_determinant",), ("on_mixture",), {"cancellation": _CANCELLATION})
_TARGETS = {
    "molecular": _Record(MolecularHamiltonian, ("constant", "electrons", "spin_order"), ("one_body", "two_body")),
    "majorana": _Record(MajoranaSum, ("modes", "constant", "spin_order"), ("indices", "coefficients")),
    "pauli": _Record(PauliSum, ("qubits", "constant"), ("x", "z", "coefficients")),
    "fermion-rdm": _Record(FermionRDM, ("order", "modes"), parts={"symmetries": _SYMMETRIES}),
    "qubit-rdm": _Record(QubitRDM, ("order", "qubits")),
}
_ESTIMATORS = {
    "fixed-weights": _Record(
        FixedWeights, ("needs_sector", "skew_rule"), ("tails",), {"weights": _WEIGHTS, "correction": _CORRECTION}
    ),
    "random-draws": _Record(RandomDraws, ("needs_sector",), ("strata",), {"weights": _WEIGHTS}),
    "symmetric-rdm": _Record(SymmetricRDM, ("needs_sector",)),  # before the kind that it is a case of
    "pooled-rdm": _Record(PooledRDM, ("needs_sector",), ("strata",)),
    "spin-summed-rdm": _Record(SpinSummedRDM, ("needs_sector", "order"), ("covariances",), {"symmetries": _SYMMETRIES}),
}
_OBSERVABLES = _Record(Observables, ("names", "shapes"), ("precisions", "predicted_errors"))
_PLAN = _Record(
    Plan,
    ("strategy", "electrons", "bias_bound", "predicted_error", "calibration_shots", "pilot", "pilot_weight", "options"),
    ("setting_shots",),
    {"device": _DEVICE, "mitigation": _MITIGATION},
)


def save_plan(plan: Plan, path: FilePath) -> None:
    """Write the plan as one JSON file.

    Args:
        plan: Any plan.
        path: The file. An existing one is replaced only once the new one is whole.
    """
    extras = plan.design.extras
    settings = {name: encode_array(array) for name, array in plan.settings.arrays().items()}
    document = _PLAN.encoded(plan) | {
        "format": "fermiscope-plan",
        "version": VERSIONS["plan"],
        "fingerprint": plan.fingerprint,
        "target": _with_kind(_TARGETS, plan.target),
        "register": asdict(plan.register),
        "encoding_is_known": plan.problem.encoding_is_known,
        "electrons_are_guessed": plan.problem.electrons_are_guessed,
        "settings": {"kind": plan.settings.kind} | settings,
        "extras": _EXTRAS.encoded(extras) | {"circuits": [[role.value, s] for role, s in extras.circuits]},
        "estimators": [_with_kind(_ESTIMATORS, estimator) for estimator in plan.estimators],
        "observables": plan.observables and _encoded_observables(plan.observables),
    }
    with replacing(path) as stream:
        stream.write(seal(document))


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
            if document["version"] == 1:
                document = _from_version_1(document)
            plan = _plan(document)
            if plan.fingerprint != document["fingerprint"]:
                raise FermiscopeError("the file is damaged: its fingerprint is not that of its settings")
        return plan


def _with_kind(layouts: Mapping[str, _Record], thing: object) -> dict[str, Any]:
    kind = next(name for name, layout in layouts.items() if isinstance(thing, layout.cls))
    return {"kind": kind} | layouts[kind].encoded(thing)


def _of_kind(layouts: Mapping[str, _Record], record: dict[str, Any]) -> Any:
    return layouts[record["kind"]].decoded(record)


def _plan(document: dict[str, Any]) -> Plan:
    fields = _PLAN.fields(document)
    fields["pilot"] = tuple(fields["pilot"])
    calibration_shots = require_integer("calibration shots", fields.pop("calibration_shots"), 0)
    register = Register(**document["register"])
    settings = _settings(document["settings"])
    design = Design(register, settings, fields.pop("setting_shots"), calibration_shots, _extras(document["extras"]))
    target = _of_kind(_TARGETS, document["target"])
    electrons = fields.pop("electrons")
    return Plan(
        problem=Problem(target, register, electrons, document["encoding_is_known"], document["electrons_are_guessed"]),
        design=design,
        estimators=tuple(_of_kind(_ESTIMATORS, {"skew_rule": "capped"} | record) for record in document["estimators"]),
        observables=document["observables"] and _observables(document["observables"]),
        **fields,
    )


def _encoded_observables(observables: Observables) -> dict[str, Any]:
    operators = [_with_kind(_TARGETS, operator) for operator in observables.operators]
    return _OBSERVABLES.encoded(observables) | {"operators": operators}


def _observables(record: dict[str, Any]) -> Observables:
    fields = _OBSERVABLES.fields(record)
    fields["names"] = tuple(fields["names"])
    fields["shapes"] = tuple(map(tuple, fields["shapes"]))
    return Observables(operators=tuple(_of_kind(_TARGETS, operator) for operator in record["operators"]), **fields)


def _settings(record: dict[str, Any]) -> Settings:
    arrays = {name: decode_array(entry) for name, entry in record.items() if name != "kind"}
    return kind_named(record["kind"])(**arrays)


def _extras(record: dict[str, Any] | None) -> Extras:
    if record is None:
        return Extras()
    fields = _EXTRAS.fields(record)
    tuples = {name: tuple(value) for name, value in fields.items() if isinstance(value, list)}
    circuits = tuple(Circuit(Role(role), setting) for role, setting in record["circuits"])
    return Extras(circuits, **fields | tuples)


def _from_version_1(document: dict[str, Any]) -> dict[str, Any]:
    """It had one estimator, whose fields stood among the plan's and whose kind showed in which were null."""
    if document["weights"] is None:
        kind = "pooled-rdm"
    elif document["strata"] is None:
        kind = "fixed-weights"
    else:
        kind = "random-draws"
    estimator = {name: document[name] for name in ("weights", "strata", "tails", "needs_sector")}
    target = {"spin_order": None} | document["target"]
    if "symmetries" in target:
        target["symmetries"] = target["symmetries"] | {"spin_orders": []}
    added = {
        "estimators": [estimator | {"kind": kind, "correction": None}],
        "extras": None,
        "device": None,
        "mitigation": None,
        "encoding_is_known": True,
        "electrons_are_guessed": False,
        "observables": None,
        "target": target,
    }
    return document | added
