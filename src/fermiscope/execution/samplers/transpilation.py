"""A design's circuits for a backend, joined from pieces that are each transpiled once.

No piece is transpiled together with what comes before it, so nothing is simplified for a known input: a reference
runs the very gates of its measurement. Pieces are kept between calls, and a VQE loop only binds parameters.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property, partial, reduce
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from qiskit import QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter

from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.circuits.assembly import initial_flips, labelled
from fermiscope.circuits.compiler import basis_change
from fermiscope.circuits.folding import can_be_undone
from fermiscope.circuits.merging import MERGEABLE, Sandwich, rotation_of, rotation_only, sandwich, split_off_rotation
from fermiscope.circuits.twins import twins
from fermiscope.execution.preparation import Ansatz, system_first, used_qubits
from fermiscope.execution.samplers.placement import Placed, Placer, TranspileOptions, reads_in_place, required_places
from fermiscope.execution.samplers.readout import readout_register
from fermiscope.plans.design import Design
from fermiscope.plans.preparation import MEASUREMENT, Folding, Preparation
from fermiscope.settings.base import Settings

# A preparation is kept whole and without its final rotation.
_PREPARATIONS_KEPT = 2
_NOTHING_TO_MERGE = (
    "the plan was made with merge=True, but the preparation does not end in an orbital rotation that can be merged; "
    "end it in one, untranspiled and with no barrier before it, or give final_rotation=, or plan without merge"
)


class Pub(NamedTuple):
    """A circuit, and the values that its parameters are to take."""

    circuit: QuantumCircuit
    values: dict[Parameter, float]


class Piece:
    """Part of a circuit in a backend's gates, with the forms that amplify its noise."""

    def __init__(self, circuit: QuantumCircuit, placer: Placer) -> None:
        self.circuit = circuit
        self._placer = placer

    @cached_property
    def _there_back_and_there(self) -> list[QuantumCircuit]:
        if not can_be_undone(self.circuit):
            return [self._placer.folded_in_runs(self.circuit)]
        return [self.circuit, self._placer.undone(self.circuit), self.circuit]

    @cached_property
    def _with_gates_folded(self) -> QuantumCircuit:
        return self._placer.folded(self.circuit)

    def folded(self, folding: Folding) -> list[QuantumCircuit]:
        """What runs in its place, one after another."""
        if folding == "pieces":
            return self._there_back_and_there
        return [self.circuit if folding == "none" else self._with_gates_folded]


class _Ending(NamedTuple):
    """A preparation as `head`, then `rotations` (variants, modes, modes), which would take `cnots` on their own."""

    head: QuantumCircuit
    rotations: Array
    cnots: int


class _Pieces:
    """What has been transpiled for one list of settings and one set of options."""

    def __init__(self, design: Design, options: TranspileOptions, places: list[int] | None) -> None:
        self._backend = options.backend
        self._made_for = _cache_key(design, options, places)
        self.placer = Placer(design, options, places)
        self._continuations: dict[Hashable, Placed] = {}
        self._preparations: list[tuple[QuantumCircuit, QuantumCircuit]] = []

    def is_for(self, design: Design, options: TranspileOptions, places: list[int] | None) -> bool:
        return options.backend is self._backend and _cache_key(design, options, places) == self._made_for

    def continuation(self, key: Hashable, build: Callable[[], QuantumCircuit], *, is_last: bool = True) -> Placed:
        if key not in self._continuations:
            self._continuations[key] = self.placer.continuation(build(), is_last=is_last)
        return self._continuations[key]

    def preparation(self, circuit: QuantumCircuit) -> QuantumCircuit:
        for logical, physical in self._preparations:
            if logical == circuit:
                return physical
        physical = self.placer.preparation(circuit)
        self._preparations = [(circuit.copy(), physical), *self._preparations][:_PREPARATIONS_KEPT]
        return physical


def _cache_key(design: Design, options: TranspileOptions, places: list[int] | None) -> object:
    """All that the pieces depend on, but for the settings and the backend."""
    return design.register, design.compilation, reads_in_place(design, options), replace(options, backend=None), places


# By settings, so that plans which differ only in their shots share the pieces.
_latest: WeakKeyDictionary[Settings, _Pieces] = WeakKeyDictionary()


class Transpiled:
    """The circuits of one call, by index. Variant 0 of anything is the ansatz's, and variant 1 the reference's."""

    def __init__(self, design: Design, ansatz: Ansatz, reference: Ansatz | None, options: TranspileOptions) -> None:
        self._design = design
        self._ansatz = ansatz
        places = required_places(design, ansatz, options)
        pieces = _latest.get(design.settings)
        if pieces is None or not pieces.is_for(design, options, places):
            pieces = _latest[design.settings] = _Pieces(design, options, places)
        self._pieces = pieces

        # A plan that was told the ansatz counts on the fewest gates, and the transpiler finds those only for numbers.
        self._is_numeric = design.compilation is not None and reference is None
        variants = [ansatz] if reference is None else [ansatz, reference]
        self._whole, self._values = _template(design, variants)
        if self._is_numeric:
            self._whole = self._whole.assign_parameters(ansatz.values, strict=False)
        self._named_rotations = None
        if ansatz.rotation is not None:
            self._named_rotations = np.array([variant.rotation for variant in variants])

        # A plan for a device is made for the noise of its basis changes. It is safe to change those gates only if
        # the plan measures the noise of what runs, and has no reference that would still run the old ones.
        measures_its_noise = design.mitigates_preparation and all(own.runs_ansatz for own in design.preparations)
        may_merge = design.merges or options.device is None or (measures_its_noise and design.compilation is None)
        self._ending = self._final_rotation() if may_merge and isinstance(design.settings, MERGEABLE) else None
        if design.merges and self._ending is None and design.compilation is None:
            raise FermiscopeError(_NOTHING_TO_MERGE)
        self._prefixes: dict[tuple[bool, bool], QuantumCircuit] = {}
        self._tails: dict[int, Piece] = {}

    def pub(self, index: int) -> Pub:
        design = self._design
        preparation, _ = design.row(index)
        variant = int(preparation.runs_ansatz and preparation.is_known)
        if self._is_numeric and preparation.runs_ansatz:
            # Barriers keep a provider's compiler from cancelling a piece against its inverse. Circuits that are not
            # folded have them too, so that their qubits wait just as long in each piece.
            ansatz, basis_change = self.pieces(index)
            circuit = _joined([Placed(piece, self.places) for piece in (*ansatz, *basis_change)], self.qubits)
        else:
            circuit = _joined(self._parts(index))
        return Pub(labelled(circuit, design, index), self._values[variant])

    def pieces(self, index: int) -> tuple[list[QuantumCircuit], list[QuantumCircuit]]:
        """A circuit without its readout or any parameter: the pieces that many circuits share, and then its own."""
        preparation, setting = self._design.row(index)
        if not (self._is_numeric and preparation.runs_ansatz):
            values = self._values[int(preparation.runs_ansatz and preparation.is_known)]
            return [], [part.circuit.assign_parameters(values, strict=False) for part in self._parts(index)]
        assert setting is not None
        of_tail = preparation.folding if preparation.folds_basis_change else "none"
        return self.head.folded(preparation.folding), self.tail(setting).folded(of_tail)

    def _parts(self, index: int) -> list[Placed]:
        preparation, setting = self._design.row(index)
        if preparation.runs_ansatz:
            assert setting is not None
            return self._prepared(preparation, setting, int(preparation.is_known))
        flips = partial(initial_flips, preparation, self._design.width)
        parts = [self._pieces.continuation(preparation, flips, is_last=False)]
        return parts if setting is None else [*parts, self._basis_change(setting)]

    @cached_property
    def qubits(self) -> list[int]:
        """The physical qubits that the ansatz uses, with those that are read."""
        return used_qubits(self.head.circuit, self.places)

    @property
    def places(self) -> list[int]:
        """The physical qubit from which each bit is read."""
        return self._pieces.placer.places

    @property
    def logical_head(self) -> QuantumCircuit:
        """The ansatz before it is transpiled, without any rotation that is merged into the basis changes."""
        return self._ending.head if self._ending else self._whole

    @cached_property
    def head(self) -> Piece:
        """The ansatz up to the basis change, for a plan that was told it."""
        return Piece(self._prefix(self._ending is not None, False), self._pieces.placer)

    def tail(self, setting: int) -> Piece:
        """All that follows the `head` in the circuits of a setting."""
        if setting not in self._tails:
            first, *others = (part.circuit for part in self._prepared(MEASUREMENT, setting, 0)[1:])
            whole = reduce(QuantumCircuit.compose, others, first)
            self._tails[setting] = Piece(self._pieces.placer.simplified(whole), self._pieces.placer)
        return self._tails[setting]

    def logical_tail(self, setting: int) -> QuantumCircuit:
        """What follows `logical_head` for a setting of orbital rotations, as hops between modes."""
        register = self._design.register
        before = self._ending.rotations[0] if self._ending else np.eye(register.modes)
        return sandwich(self._design.settings, setting, register).gates(before, register)

    def _prepared(self, preparation: Preparation, setting: int, variant: int) -> list[Placed]:
        merged = self._merged(setting, variant)
        parts = [Placed(self._prefix(merged is not None, preparation.is_folded), self._pieces.placer.places)]
        if merged is not None:
            return [*parts, self._folded_if(preparation.is_folded, merged)]
        if self._named_rotations is not None:
            around = rotation_only(self._design.register)
            parts.append(
                self._folded_if(preparation.is_folded, self._rotated(around, None, self._named_rotations, variant))
            )
        return [*parts, self._folded_if(preparation.folds_basis_change, self._basis_change(setting))]

    def _basis_change(self, setting: int) -> Placed:
        design = self._design
        return self._pieces.continuation(setting, lambda: basis_change(design.settings, setting, design.register))

    def _prefix(self, is_merged: bool, is_folded: bool) -> QuantumCircuit:
        key = (is_merged, is_folded)
        if key not in self._prefixes:
            if is_folded:
                self._prefixes[key] = self._pieces.placer.folded(self._prefix(is_merged, False))
            elif self._ansatz.is_laid_out:
                self._prefixes[key] = self._whole
            else:
                head = self._ending.head if is_merged and self._ending else self._whole
                self._prefixes[key] = self._pieces.preparation(head)
        return self._prefixes[key]

    def _folded_if(self, is_folded: bool, part: Placed) -> Placed:
        return Placed(self._pieces.placer.folded(part.circuit), part.ends) if is_folded else part

    def _final_rotation(self) -> _Ending | None:
        register = self._design.register
        split = None
        if register.encoding == "jordan-wigner" and not self._ansatz.is_laid_out:
            split = split_off_rotation(self._whole, register.modes)
        named = self._named_rotations
        if split is None and named is None:
            return None
        head, gates = split or (self._whole, self._whole.copy_empty_like())
        rotations = np.array([rotation_of(gates, values, register.modes) for values in self._values])
        cnots = 2 * gates.num_nonlocal_gates()
        if named is not None:
            rotations = named @ rotations
            cnots += rotation_only(register).cnots(named, register)
        return _Ending(head, rotations, cnots)

    def _merged(self, setting: int, variant: int) -> Placed | None:
        """The final rotation and the basis change as one, unless that is neither required nor any shorter."""
        if self._ending is None:
            return None
        design = self._design
        around = sandwich(design.settings, setting, design.register)
        added = around.cnots(self._ending.rotations, design.register) - self._ending.cnots
        # The product of two sparse rotations can need more gates than both.
        is_optional = not design.merges and added > 0
        if is_optional and added > basis_change(design.settings, setting, design.register).num_nonlocal_gates():
            return None
        return self._rotated(around, setting, self._ending.rotations, variant)

    def _rotated(self, around: Sandwich, setting: int | None, rotations: Array, variant: int) -> Placed:
        shape, angles = around.wall(rotations, self._design.register)
        template = self._pieces.continuation(
            (setting, shape), lambda: around.around(shape), is_last=setting is not None
        )
        values = {parameter: angles[variant, parameter.index] for parameter in template.circuit.parameters}
        return Placed(template.circuit.assign_parameters(values), template.ends)


def _template(design: Design, variants: list[Ansatz]) -> tuple[QuantumCircuit, list[dict[Parameter, float]]]:
    """One circuit for all the variants, and the values that make it each of them."""
    ansatz = variants[0]
    values = [variant.values for variant in variants]
    if ansatz.is_laid_out:
        return ansatz.circuit, values
    circuit = ansatz.circuit
    if variants[-1].circuit is not circuit:
        pair = twins(circuit.assign_parameters(ansatz.values, strict=False), variants[-1].circuit)
        circuit = pair.template
        values = [pair.values, pair.reference_values]
    return system_first(circuit, ansatz.system, design.width - design.register.qubits), values


def _joined(parts: list[Placed], barriers: Sequence[int] = ()) -> QuantumCircuit:
    """With the readout, and after each part a barrier on any `barriers`. Only the first can have classical bits."""
    first = parts[0].circuit
    ends = parts[-1].ends
    readout = readout_register(len(ends), first)
    width = max(1 + max(ends), *(part.circuit.num_qubits for part in parts))
    circuit = QuantumCircuit(QuantumRegister(width, "q"), readout)
    circuit.add_bits(first.clbits)
    for register in first.cregs:
        circuit.add_register(register)
    for part in parts:
        circuit.compose(part.circuit, range(part.circuit.num_qubits), part.circuit.clbits, inplace=True)
        if barriers:
            circuit.barrier(barriers)
    circuit.measure(ends, readout)
    return circuit
