"""Naming the mistake that explains counts far better than their plain reading does.

A poor fit alone says little, since the state may be any and the device noisy. So each mistake is undone in turn, and is
named only if that removes most of the misfit. There are two fits: of the settings to each other, which holds for
every state, and to the lowest determinant, damped by noise.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from fermiscope.base.arrays import Array, unpack
from fermiscope.base.errors import some
from fermiscope.diagnostics.bit_fits import LEAST_GAIN, Fit, Likeness, is_all_zeros
from fermiscope.diagnostics.bit_models import BitMeans, BitModel, model_for, sampled
from fermiscope.diagnostics.circuit_order import misplaced_rows
from fermiscope.diagnostics.known_states import (
    REVERSED_BITS,
    WRONG_IDS,
    KnownCircuits,
    References,
    mistake_in_known_states,
)
from fermiscope.operators.encodings import ENCODINGS, SPIN_ORDERS, Encoding, spin_modes
from fermiscope.operators.pauli import PauliSum
from fermiscope.plans.counts import Shots
from fermiscope.plans.plan import Plan
from fermiscope.states.mean_field import lowest_determinant

# benchmarks/slips.py measures what these thresholds catch, and their false alarms.
_LEAST_SPARE_MEANS = 8
# A root-mean-square gap in the mean of a bit, which runs from -1 to 1.
_BEYOND_NOISE = 0.3
# A determinant with the right electrons may be a state that was meant, so more of its signal must be left.
_LEAST_SIGNAL_IN_THE_SECTOR = 0.7
_MOST_CIRCUITS_TO_SORT = 20_000


def named_mistake(plan: Plan, shots: Shots, *, were_prepared: bool = False) -> str | None:
    """A sentence with the likely mistake and its cure, or None if the counts raise no doubt.

    If they `were_prepared`, a runner of this package ran the circuits, and put each one's counts under its id.
    """
    references = References.of(plan.design, shots)
    mistake = None if were_prepared else _misplaced_shots(plan, shots)
    mistake = mistake or mistake_in_known_states(plan.design, shots, references)
    if mistake:
        return mistake
    rows = sampled(len(plan.settings))
    model = model_for(plan.settings, rows, plan.register)
    if model is None:
        return None
    diagnosis = _Diagnosis(plan, shots, rows, model)
    mistake = diagnosis.misread_counts(references, trusts_ids=were_prepared)
    if not (mistake or were_prepared):
        mistake = diagnosis.swapped_circuits(references)
    if mistake:
        return mistake
    mistake = diagnosis.no_preparation()
    if mistake:  # an ansatz at small angles is near all zeros too
        return None if were_prepared else mistake
    return diagnosis.other_register() or diagnosis.contradiction()


def _misplaced_shots(plan: Plan, shots: Shots) -> str | None:
    """Circuits under each other's ids, seen from the numbers of their shots alone."""
    for circuits in (plan.design.measurements, slice(0, plan.circuits)):
        planned = plan.circuit_shots[circuits]
        taken = shots.totals[circuits]
        misplaced = np.flatnonzero(taken != planned)
        if len(misplaced) and np.array_equal(np.sort(taken), np.sort(planned)):
            names = some([plan.circuit_id(index) for index in misplaced.tolist()])
            return f"{WRONG_IDS}, out of order: {names} have the shots that were planned for each other"
    return None


class _OtherRegister(NamedTuple):
    """A register that explains the counts. They sort by their fit, and then by how little differs from the plan's."""

    chi_squared: int
    differences: int
    flags: list[str]
    is_mirrored: bool


class _Diagnosis:
    """The checks of one set of counts. Each public method returns a sentence with a mistake and its cure, or None.

    Attributes:
        rows: The sample of the circuits that is examined.
        means: The measured mean of each bit in those circuits.
        agreement: How well some one state explains all those means.
        disagrees: Whether no state does, beyond the scatter of the shots.
        likeness: How near the means are to those of the lowest determinant, if the electron counts are known.
        is_unexpected: Whether they are far from those.
    """

    def __init__(self, plan: Plan, shots: Shots, rows: Array, model: BitModel) -> None:
        self.plan = plan
        self.shots = shots
        self.rows = rows
        self.model = model
        self.means = BitMeans.of(shots, rows, plan.design.width)
        self.agreement = self._agreement(self.means)
        self.disagrees = model.spare >= _LEAST_SPARE_MEANS and self.agreement.excess > 0
        self.is_unexpected = False
        if self.expected is not None:
            self.likeness = Likeness.of(self.means, self.expected)
            self.is_unexpected = self.likeness.is_poor

    @cached_property
    def determinant(self) -> Array | None:
        """(2, orbitals) occupations: the lowest of a Hamiltonian, or else the first orbitals."""
        electrons = self.plan.electrons
        if electrons is None:
            return None
        if self.has_hamiltonian:
            return lowest_determinant(self.plan.problem.molecule)
        return np.arange(self.plan.register.orbitals) < np.array(electrons)[:, None]

    @cached_property
    def has_hamiltonian(self) -> bool:
        molecule = self.plan.problem.molecule
        return molecule is not None and bool(molecule.two_body.any())

    @cached_property
    def expected(self) -> Array | None:
        """(circuits, bits): the mean of each bit on the lowest determinant, if the electron counts are known."""
        if self.determinant is None:
            return None
        return self.model.on_determinant(_by_mode(self.determinant, self.plan.register.spin_modes))

    def _agreement(self, means: BitMeans) -> Fit:
        return Fit.of(means, self.model.nearest(means), self.model.spare)

    def misread_counts(self, references: References, *, trusts_ids: bool) -> str | None:
        """Reversed bits, or circuits in an order that programs often produce, such as sorted as text."""
        if not (self.disagrees or self.is_unexpected):
            return None
        for complaint, means in self._other_readings(references, trusts_ids=trusts_ids):
            agreement = self._agreement(means)
            if self.disagrees and agreement.is_far_better_than(self.agreement):
                return complaint
            if not (self.is_unexpected and self.has_hamiltonian) or self.agreement.is_far_better_than(agreement):
                continue
            assert self.expected is not None
            if Likeness.of(means, self.expected).is_far_closer_than(self.likeness):
                # Where both readings are consistent, the state itself may be the mirrored one.
                if complaint is REVERSED_BITS and not self.disagrees:
                    return f"{complaint}. Or the state is big-endian: {_cure_for_mirroring(self.plan)}"
                return complaint
        return None

    def _other_readings(self, references: References, *, trusts_ids: bool) -> Iterator[tuple[str, BitMeans]]:
        """The message for each common mistake, and the means once that mistake is undone.

        Mistakes are left out if undoing them would spoil the circuits whose states are known.
        """
        width = self.plan.design.width
        known = KnownCircuits.of(self.plan.design, self.shots, references)
        of_known = BitMeans.of(self.shots, known.circuits, width)
        if not known.prefer(of_known, to=of_known.mirrored()):
            yield REVERSED_BITS, self.means.mirrored()
        count = self.plan.circuits
        if trusts_ids or not 2 < count <= _MOST_CIRCUITS_TO_SORT:
            return
        as_text = np.argsort([self.plan.circuit_id(index) for index in range(count)])
        orders = [
            ("sorted as text, in which 10 comes before 2", as_text),
            ("sorted as text, in which 10 comes before 2", np.argsort(as_text)),
            ("in the opposite order", np.arange(count)[::-1]),
            ("shifted by one", np.roll(np.arange(count), 1)),
            ("shifted by one", np.roll(np.arange(count), -1)),
        ]
        for name, order in orders:
            if self._shots_confirm(np.flatnonzero(order != np.arange(count))):
                continue
            if known.prefer(of_known, to=BitMeans.of(self.shots, order[known.circuits], width)):
                continue
            means = BitMeans.of(self.shots, order[self.rows], width)
            yield f"{WRONG_IDS}: they fit far better as if {name}. Match each to its id in the manifest", means

    def _shots_confirm(self, circuits: Array) -> bool:
        """Whether these circuits are in their places, since each has its planned shots and no two have the same."""
        planned = self.plan.circuit_shots[circuits]
        return np.array_equal(self.shots.totals[circuits], planned) and len(set(planned.tolist())) == len(planned)

    def swapped_circuits(self, references: References) -> str | None:
        """Any other order of the circuits: the one that best fits a first guess at the state."""
        if not (self.disagrees or len(references.circuits)):
            return None
        circuits = np.concatenate([self.rows, references.circuits])
        means = BitMeans.of(self.shots, circuits, self.plan.design.width)
        moved = circuits[misplaced_rows(means, self.model, references.table, self.expected)]
        if not len(moved) or self._shots_confirm(moved):
            return None
        names = some([self.plan.circuit_id(index) for index in moved.tolist()])
        return f"{WRONG_IDS}: they fit far better with those of {names} in another order"

    def no_preparation(self) -> str | None:
        """Basis changes that were run on qubits in 0, without the user's circuit before them."""
        if not self.is_unexpected:
            return None
        assert self.expected is not None
        encoder = self.plan.register.encoder
        zeros = self.model.on_determinant(encoder.decode_bits(np.zeros(encoder.qubits, bool)))
        if not is_all_zeros(self.means, zeros, self.expected):
            return None
        return (
            "the counts look like those of qubits that are all 0; the plan's circuits only measure, so put the state "
            "preparation before each"
        )

    def other_register(self) -> str | None:
        """A state that was prepared for another encoding or spin order, or whose qubits are mirrored."""
        register = self.plan.register
        if not self.is_unexpected or register.modes != register.qubits:
            return None
        assert self.determinant is not None
        candidates = []
        for encoding, spin_order, is_mirrored in product(ENCODINGS, SPIN_ORDERS, (False, True)):
            flags = []
            if encoding != register.encoding:
                flags.append(f"--encoding {encoding}")
            if spin_order != register.spin_order:
                flags.append(f"--spin-order {spin_order}")
            intended = _by_mode(self.determinant, spin_modes(register.orbitals, spin_order))
            (bits,) = unpack(Encoding(encoding, register.modes).encode_bits(intended[None]), register.qubits)
            seen = register.encoder.decode_bits(bits[::-1] if is_mirrored else bits)
            is_in_sector = np.array_equal(seen[register.spin_modes].sum(axis=1), self.determinant.sum(axis=1))
            if is_in_sector and not self.has_hamiltonian:
                continue
            likeness = Likeness.of(self.means, self.model.on_determinant(seen))
            is_faint = is_in_sector and likeness.signal < _LEAST_SIGNAL_IN_THE_SECTOR
            # Between them, the mirrored encodings have a determinant that is roughly like many a product state.
            is_far_fetched = is_mirrored and encoding != register.encoding and likeness.is_poor
            if likeness.is_far_closer_than(self.likeness) and not (is_faint or is_far_fetched):
                candidates.append(
                    _OtherRegister(round(likeness.fit.chi_squared), len(flags) + is_mirrored, flags, is_mirrored)
                )
        if not candidates:
            return None
        best = min(candidates)
        # Encodings can agree on the determinant, and then the counts cannot choose between them.
        tied = [each.flags for each in sorted(candidates) if each._replace(flags=best.flags) == best]
        return _register_complaint(self.plan, tied, is_mirrored=best.is_mirrored)

    def contradiction(self) -> str | None:
        """Counts that no state can give, when none of the named mistakes explains them."""
        if not self.disagrees or self.agreement.excess < LEAST_GAIN + self.model.spare:
            return None
        if self.agreement.gap < _BEYOND_NOISE:
            return None
        return (
            "the circuits' counts contradict each other, whatever the state; check that each is under its own id, "
            "the order of the bits, and that qubit j was read into bit j"
        )


def _by_mode(occupations: Array, modes: Array) -> Array:
    by_mode = np.zeros(modes.size, bool)
    by_mode[modes] = occupations
    return by_mode


def _cure_for_mirroring(plan: Plan) -> str:
    cure = "make qubit 0 the lowest bit of a vector's index"
    return f"{cure}, or check the Pauli sum's label order" if isinstance(plan.target, PauliSum) else cure


def _register_complaint(plan: Plan, choices: list[list[str]], *, is_mirrored: bool) -> str:
    """Each choice is the flags of a plan that would fit."""
    causes = []
    cures = []
    if choices[0]:
        options = [flag.split()[0].strip("-").replace("-", " ") for flag in choices[0]]
        causes.append("in another " + " and ".join(options))
        if isinstance(plan.target, PauliSum):  # its flags describe the sum, and do not convert it
            cures.append(f"prepare it as the Pauli sum is, {plan.register.encoding} and {plan.register.spin_order}")
        else:
            cures.append("plan with " + " or ".join(" ".join(flags) for flags in choices))
    if is_mirrored:
        causes.append("big-endian, with its qubits in reverse order")
        cures.append(_cure_for_mirroring(plan))
    return (
        f"the state looks like the Hartree-Fock state {', and '.join(causes)}; unless that is meant, "
        f"{', and '.join(cures)}"
    )
