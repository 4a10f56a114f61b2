"""Plan files. docs/formats.md is the specification."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from fermiscope.base import limits
from fermiscope.base.errors import FermiscopeError, require_integer
from fermiscope.base.files import FilePath, about, parse_json, read_text, replacing
from fermiscope.formats.plans.migrations import migrated
from fermiscope.formats.sealed import VERSIONS, damage_as_error, decode_array, encode_array, kind_of, seal, unseal
from fermiscope.operators.majorana import MajoranaSum
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.operators.pauli import PauliSum
from fermiscope.operators.register import Register
from fermiscope.operators.symmetries import Symmetries
from fermiscope.plans.design import Compilation, Design, Repeat
from fermiscope.plans.device import Device
from fermiscope.plans.estimators import FixedWeights, PooledRDM, RandomDraws, SpinSummedRDM, SymmetricRDM
from fermiscope.plans.mitigation import Cancellation, Correction, Mitigation, Tuning
from fermiscope.plans.plan import Plan
from fermiscope.plans.preparation import Preparation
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
_PREPARATION = _Record(Preparation, ("name", "runs_ansatz", "ones", "folding", "parameters"))
_REPEAT = _Record(Repeat, arrays=("settings", "shots"), parts={"preparation": _PREPARATION})
_COMPILATION = _Record(Compilation, ("starts", "seed", "two_qubit_gates"))
_TUNING = _Record(Tuning, ("model", "unscaled"), ("gain_and_loss", "strengths", "slopes"))
_MITIGATION = _Record(
    Mitigation, ("post_select", "correct_readout", "systematic_error"), ("kept", "damping"), {"tuning": _TUNING}
)
_CANCELLATION = _Record(Cancellation, ("allowance", "near", "slope"), ("on_proxy",), {"references": _WEIGHTS})
_TARGETS = {
    "molecular": _Record(MolecularHamiltonian, ("constant", "electrons", "spin_order"), ("one_body", "two_body")),
    "majorana": _Record(MajoranaSum, ("modes", "constant", "spin_order"), ("indices", "coefficients")),
    "pauli": _Record(PauliSum, ("qubits", "constant"), ("x", "z", "coefficients")),
    "fermion-rdm": _Record(FermionRDM, ("order", "modes"), parts={"symmetries": _SYMMETRIES}),
    "qubit-rdm": _Record(QubitRDM, ("order", "qubits")),
}
_ESTIMATORS = {
    "fixed-weights": _Record(
        FixedWeights, ("needs_sector",), ("tails",), {"weights": _WEIGHTS, "cancellation": _CANCELLATION}
    ),
    "random-draws": _Record(RandomDraws, ("needs_sector",), ("strata",), {"weights": _WEIGHTS}),
    "symmetric-rdm": _Record(SymmetricRDM, ("needs_sector",)),  # before the kind that it is a case of
    "pooled-rdm": _Record(PooledRDM, ("needs_sector",), ("strata",)),
    "spin-summed-rdm": _Record(SpinSummedRDM, ("needs_sector", "order"), ("covariances",), {"symmetries": _SYMMETRIES}),
}
_OBSERVABLES = _Record(
    Observables, ("names", "shapes"), ("precisions", "predicted_errors", "predicted_systematic_errors")
)
_PLAN = _Record(
    Plan,
    ("strategy", "electrons", "bias_bound", "predicted_error", "calibration_shots", "pilot", "pilot_weight", "options"),
    ("setting_shots",),
    {"device": _DEVICE},
)


def save_plan(plan: Plan, path: FilePath) -> None:
    """Write the plan as one JSON file.

    Args:
        plan: Any plan.
        path: The file. An existing one is replaced only once the new one is whole.
    """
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
        "repeats": [_REPEAT.encoded(repeat) for repeat in plan.design.repeats],
        "merges": plan.design.merges,
        "calibrates_crosstalk": plan.design.calibrates_crosstalk,
        "is_topped_up": plan.design.is_topped_up,
        "compilation": plan.design.compilation and _COMPILATION.encoded(plan.design.compilation),
        "mitigation": plan.mitigation and _encoded_mitigation(plan.mitigation),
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
            plan = _plan(migrated(document))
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
    repeats = tuple(_REPEAT.decoded(record) for record in document["repeats"])
    compilation = document["compilation"] and _COMPILATION.decoded(document["compilation"])
    setting_shots = fields.pop("setting_shots")
    design = Design(register, settings, setting_shots, calibration_shots, repeats, document["merges"], compilation)
    design = replace(
        design,
        calibrates_crosstalk=document.get("calibrates_crosstalk") is True,
        is_topped_up=document.get("is_topped_up") is True,
    )
    target = _of_kind(_TARGETS, document["target"])
    electrons = fields.pop("electrons")
    return Plan(
        problem=Problem(target, register, electrons, document["encoding_is_known"], document["electrons_are_guessed"]),
        design=design,
        estimators=tuple(_of_kind(_ESTIMATORS, record) for record in document["estimators"]),
        observables=document["observables"] and _observables(document["observables"]),
        mitigation=document["mitigation"] and _mitigation(document["mitigation"], design),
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


def _encoded_mitigation(mitigation: Mitigation) -> dict[str, Any]:
    """A correction names its preparations, which the repeats describe."""
    corrections = []
    for correction in mitigation.corrections:
        by_name = {preparation.name: coefficient for preparation, coefficient in correction.coefficients.items()}
        corrections.append(correction._asdict() | {"coefficients": by_name})
    return _MITIGATION.encoded(mitigation) | {"corrections": corrections}


def _mitigation(record: dict[str, Any], design: Design) -> Mitigation:
    preparations = {preparation.name: preparation for preparation in design.preparations}
    corrections = []
    for correction in record["corrections"]:
        coefficients = {preparations[name]: float(factor) for name, factor in correction["coefficients"].items()}
        corrections.append(Correction(**correction | {"coefficients": coefficients}))
    return Mitigation(**_MITIGATION.fields(record), corrections=tuple(corrections))
