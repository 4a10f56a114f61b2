"""The Plan: settings, the shots for each, and how outcomes are weighted."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.operators.molecular import Electrons, checked_electrons
from fermiscope.plans.settings import FramedRotations, Settings
from fermiscope.plans.targets import RDM, Register, Target, qubits_of
from fermiscope.plans.weights import Weights

CALIBRATIONS = ("zeros", "ones")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan:
    """Immutable data that says which circuits to run and how to read their counts. Make one with `plan`.

    Attributes:
        setting_shots: The shots of each setting.
        weights: For an observable, how outcomes add up to it. An RDM has none: it pools its shots.
        strata: For settings that are independent random draws, the ensemble that each is from.
        tails: For weights that lean on rare outcomes, each setting's variance and third central moment on
            the proxy. They widen the error bar of a short run.
        electrons: The alpha and beta electron counts, if known.
        needs_sector: Whether the estimate holds only for states with those counts.
        bias_bound: The most that the estimate's mean can be off on ideal hardware, in the target's units.
        predicted_error: The standard error expected on the proxy state, or the bound for an RDM.
        calibration_shots: The shots of each of the two readout calibration circuits, or 0 for none.
        pilot: The batches of counts that the shots were allocated from.
        pilot_weight: The share of the estimate that those batches give, fixed before they were seen.
        options: The options that made the plan.
    """

    target: Target
    strategy: str
    register: Register
    settings: Settings
    setting_shots: Array
    weights: Weights | None = None
    strata: Array | None = None
    tails: Array | None = None
    electrons: Electrons | None = None
    needs_sector: bool = False
    bias_bound: float = 0.0
    predicted_error: float | None = None
    calibration_shots: int = 0
    pilot: tuple[str, ...] = ()
    pilot_weight: float = 0.0
    options: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        count, width, qubits = len(self.settings), self.settings.width, self.register.qubits
        shots, strata = self.setting_shots, self.strata
        padded = isinstance(self.settings, FramedRotations) and qubits <= width <= limits.QUBITS
        checks = {
            "register": qubits == qubits_of(self.target) and (width == qubits or padded),
            "shots": shots.dtype == np.int64 and shots.shape == (count,) and shots.min() > 0,
            "weights": isinstance(self.target, RDM) if self.weights is None else self.weights.fit(count, width),
            "strata": strata is None or (strata.dtype == np.int64 and strata.shape == (count,) and strata.min() >= 0),
            "tails": self.tails is None or (self.tails.shape == (count, 2) and np.isfinite(self.tails).all()),
            "sector": self.electrons is not None or not self.needs_sector,
            "calibration and pilot": self.calibration_shots >= 0 and 0 <= self.pilot_weight < 1,
        }
        for part, holds in checks.items():
            if not holds:
                raise FermiscopeError(f"the plan's {part} and its settings do not agree")
        if self.electrons is not None:
            object.__setattr__(self, "electrons", checked_electrons(self.electrons, self.register.spin_modes.shape[1]))
        shots.flags.writeable = False

    def __repr__(self) -> str:
        return f"Plan({self.strategy!r}, {self.circuits} circuits, {self.shots} shots)"

    @property
    def circuit_shots(self) -> Array:
        """The shots of each circuit: the settings, then any calibration circuits."""
        return np.append(self.setting_shots, np.full(2 * bool(self.calibration_shots), self.calibration_shots))

    @property
    def circuits(self) -> int:
        """The number of circuits."""
        return len(self.settings) + 2 * bool(self.calibration_shots)

    @property
    def shots(self) -> int:
        """The number of shots in all."""
        return int(self.circuit_shots.sum())

    @cached_property
    def fingerprint(self) -> str:
        """A hash of what the circuits measure. Plans that share it can share counts."""
        register = self.register
        digest = hashlib.sha256(
            f"{self.settings.kind} {register.qubits} {register.encoding} {register.spin_order}".encode()
        )
        for array in self.settings.arrays().values():
            digest.update(f" {array.dtype.str}{array.shape}".encode())
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()[:12]

    def circuit_id(self, index: int) -> str:
        """The id by which counts refer to a circuit."""
        name = index if index < len(self.settings) else CALIBRATIONS[index - len(self.settings)]
        return f"{self.fingerprint}-{name}"

    def circuit_index(self, circuit_id: str) -> int | None:
        """The inverse of `circuit_id`, or None if the plan has no such circuit."""
        fingerprint, _, name = circuit_id.partition("-")
        if fingerprint != self.fingerprint:
            return None
        if name in CALIBRATIONS:
            return len(self.settings) + CALIBRATIONS.index(name)
        is_number = name.isascii() and name.isdigit() and len(name) < 12 and name == str(int(name))
        return int(name) if is_number and int(name) < len(self.settings) else None
