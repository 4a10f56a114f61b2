"""The Estimator's plans: made once for each content, for its device, and for the electrons that the state has."""

from collections import OrderedDict
from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from itertools import pairwise
from math import log
from typing import Any, NamedTuple

import numpy as np

from fermiscope.base.arrays import unpack
from fermiscope.base.errors import UnreachableError, warn
from fermiscope.estimation.results import Estimates
from fermiscope.execution.preparation import Ansatz, wiring_of
from fermiscope.formats.devices.backends import chip_of, is_backend, states_noise
from fermiscope.formats.devices.lines import loaded
from fermiscope.operators.molecular import Electrons, checked_electrons
from fermiscope.operators.register import Register
from fermiscope.plans.counts import Counts
from fermiscope.plans.device import Device, misread_chances
from fermiscope.plans.plan import Plan
from fermiscope.settings.orbital_rotations import OrbitalRotations
from fermiscope.strategies.options import checked, names_a_state
from fermiscope.strategies.registry import OWN_OPTIONS
from fermiscope.toolkits.qiskit.observables import Group, Hints
from fermiscope.workflows.ansatz.reading import certain_electrons
from fermiscope.workflows.planning import plan_from, request_for
from fermiscope.workflows.stages.orders import Measurement
from fermiscope.workflows.stages.precision import as_planned, to_precision

# Qiskit's estimators default to this many shots a circuit, and call that a precision of 1/64.
QISKIT_SHOTS = 4096
QISKIT_PRECISION = QISKIT_SHOTS**-0.5

# A program's other observables pass through the estimator that was set up for its molecule.
_FOR_MOLECULES = ("encoding", "spin_order")
_FOR_ANY_SUM = ("sorted-insertion", "qubit-wise", "covering-array", "pauli-shadows")

_PLANS_KEPT = 128
# A plan serves the precisions within this factor of its own. Its weights change only slowly with them.
_PRECISION_RANGE = 5
# A pilot names other electron counts if it shows them in more than this share of its shots.
_LEAST_SHARE_OF_A_SECTOR = 0.9
# For a precision that the device cannot reach, the plan is for 1/precision² shots, within this range.
_SHOTS_OUT_OF_REACH = (10**5, 10**8)


class _Conditions(NamedTuple):
    """What a plan depends on besides its operators and its precision.

    Attributes:
        line: The physical qubits, if the user laid the circuit out on a device.
        electrons: In place of the guess from the mean field.
        is_certain: Whether shots with other counts are errors.
        gates: If the plan is told the ansatz, the qubits of each of its gates on several qubits.
    """

    line: tuple[int, ...] | None = None
    electrons: Electrons | None = None
    is_certain: bool = False
    gates: tuple[tuple[int, ...], ...] | None = None


class Planner:
    """`options` are those of `plan`, but the precision. If they name no device, a `backend` with noise is one.

    If the circuits run `on_a_sampler`, their own gates are noisy too, and so each plan for a device is told its ansatz.
    """

    def __init__(self, options: Mapping[str, Any], backend: Any, *, on_a_sampler: bool) -> None:
        self._options = dict(checked(options))
        self._given = dict(options)
        self._on_a_sampler = on_a_sampler
        self._backend = backend
        self._plans: OrderedDict[Hashable, dict[float | None, Plan]] = OrderedDict()
        self._seen_electrons: dict[str, Electrons] = {}

    @cached_property
    def device(self) -> Any:
        if self._options["device"] is not None:
            return loaded(self._options["device"])
        return self._backend if states_noise(self._backend) else None

    @property
    def has_fixed_shots(self) -> bool:
        return self._options["shots"] is not None

    @cached_property
    def hints(self) -> Hints:
        options: dict[str, Any] = self._options
        electrons = options["electrons"]
        names_qubits = any(options[name] is not None for name in ("encoding", "qubits", "determinant"))
        lists_qubits = names_a_state(options["proxy"]) or not (self.device is None or is_backend(self.device))
        return Hints(
            options["encoding"],
            options["spin_order"],
            None if electrons is None else checked_electrons(electrons, 2**31),
            counts_qubits=names_qubits or lists_qubits,
        )

    def measurement(self, group: Group, ansatz: Ansatz, precision: float | None) -> Measurement[Estimates]:
        """Without a precision it takes the fixed shots, or else is at least as precise as Qiskit's default."""
        conditions = self._conditions(group, ansatz)
        plan = self._plan(group, ansatz, conditions, precision)
        replan = partial(self._for_the_pilot, group, ansatz, conditions, precision)
        if precision is not None:
            return to_precision(plan, precision, replan)
        if self.has_fixed_shots:
            return as_planned(plan)
        return to_precision(plan, QISKIT_PRECISION, replan, QISKIT_SHOTS)

    def _conditions(self, group: Group, ansatz: Ansatz) -> _Conditions:
        line = group.qubits if ansatz.is_laid_out and is_backend(self.device) else None
        gates = wiring_of(ansatz.circuit) if self._on_a_sampler and self.device is not None else None
        if group.register is None or not (self._learns_electrons(group) or gates is not None):
            return _Conditions(line, gates=gates)
        certain = None if self.device is None else certain_electrons(ansatz, group.register)
        if certain is not None and _if_correlated(certain, group.register):
            return _Conditions(line, certain, is_certain=True, gates=gates)
        return _Conditions(line, self._seen_electrons.get(group.content), gates=gates)

    def _learns_electrons(self, group: Group) -> bool:
        return group.electrons is None and not names_a_state(self._options["proxy"])

    def _for_the_pilot(
        self, group: Group, ansatz: Ansatz, conditions: _Conditions, precision: float | None, plan: Plan, pilot: Counts
    ) -> Plan | None:
        """A plan for the electrons that the pilot shows, if the guess was wrong. Later calls start from those."""
        can_count = isinstance(plan.settings, OrbitalRotations) and plan.problem.electrons_are_guessed
        electrons = _commonest_electrons(plan, pilot) if can_count and self._learns_electrons(group) else None
        if electrons is None or electrons == plan.electrons:
            return None
        self._seen_electrons[group.content] = electrons
        return self._plan(group, ansatz, conditions._replace(electrons=electrons), precision)

    def _plan(self, group: Group, ansatz: Ansatz, conditions: _Conditions, precision: float | None) -> Plan:
        key = (group.content, conditions)
        by_precision = self._plans.setdefault(key, {})
        self._plans.move_to_end(key)
        if len(self._plans) > _PLANS_KEPT:
            self._plans.popitem(last=False)
        for made_for, plan in by_precision.items():
            if made_for == precision or (
                made_for and precision and abs(log(made_for / precision, _PRECISION_RANGE)) <= 1
            ):
                return plan
        by_precision[precision] = self._new_plan(group, ansatz, conditions, precision)
        return by_precision[precision]

    def _new_plan(self, group: Group, ansatz: Ansatz, conditions: _Conditions, precision: float | None) -> Plan:
        options = {**self._given, "device": self.device, "electrons": group.electrons}
        if conditions.gates is not None:
            options["ansatz"] = ansatz
        elif conditions.line is not None:
            options |= self._on_the_users_qubits(group, conditions.line)
        if group.register is None:
            options |= dict.fromkeys(_FOR_MOLECULES)
            if options.get("strategy") not in _FOR_ANY_SUM:
                options |= dict.fromkeys(("strategy", *OWN_OPTIONS))

        def planned(**budget: float | None) -> Plan:
            request = request_for(group.operators if group.operators[1:] else group.operators[0], options | budget)
            if conditions.electrons is not None and (conditions.gates is None or not conditions.is_certain):
                is_guessed = not conditions.is_certain
                problem = replace(request.problem, electrons=conditions.electrons, electrons_are_guessed=is_guessed)
                request = replace(request, problem=problem)
            return plan_from(request)

        if precision is None:
            return planned()
        try:
            return planned(precision=precision, shots=None)
        except UnreachableError:
            return planned(shots=round(np.clip(precision**-2, *_SHOTS_OUT_OF_REACH)))

    def _on_the_users_qubits(self, group: Group, line: tuple[int, ...]) -> dict[str, Any]:
        """The device as the qubits on which the circuit ends, and a strategy that can run there."""
        chip = chip_of(self.device, max(line) + 1)
        on_the_line = chip.on(line)
        is_reduced = group.register is not None and group.register.parities is not None
        if all(chip.works(*pair) for pair in pairwise(line)) and not is_reduced:
            return {"device": on_the_line}

        device = Device(chip.typical_gate, *misread_chances(on_the_line).mean(axis=1))
        if group.register is not None and self._options["strategy"] is None:
            warn(
                "the circuit does not end on a wired line with a qubit for each mode, so the molecule is measured "
                "qubit-wise; give the circuit and the operator untranspiled, which takes far fewer shots"
            )
        return {"device": device, "strategy": self._options["strategy"] or "qubit-wise"}


def _commonest_electrons(plan: Plan, pilot: Counts) -> Electrons | None:
    """Orbital rotations read the alpha occupations first, then the beta ones."""
    shots = pilot.by_circuit(plan).part(plan.design.measurements)
    by_spin = unpack(shots.outcomes, plan.design.width).reshape(len(shots.tallies), 2, -1).sum(axis=2)
    sectors, which = np.unique(by_spin, axis=0, return_inverse=True)
    shares = np.bincount(which.ravel(), shots.tallies) / shots.tallies.sum()
    alpha, beta = sectors[shares.argmax()].tolist()
    if shares.max() <= _LEAST_SHARE_OF_A_SECTOR or not plan.register.holds((alpha, beta)):
        return None
    return _if_correlated((alpha, beta), plan.register)


def _if_correlated(electrons: Electrons, register: Register) -> Electrons | None:
    """The empty and the full state are no guide for a plan."""
    return electrons if 0 < sum(electrons) < register.modes else None
