"""The exact state that a preparation leaves on the plan's qubits.

Ancillas, resets and measurements can make it a mixture. Each outcome is followed as a branch of its own.
"""

import operator
from collections import defaultdict
from collections.abc import Mapping
from functools import reduce
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CASE_DEFAULT, CircuitInstruction, Clbit, Gate
from qiskit.circuit.classical import expr
from qiskit.exceptions import QiskitError
from qiskit.quantum_info import Statevector

from fermiscope.base import limits
from fermiscope.base.arrays import Array
from fermiscope.base.errors import FermiscopeError
from fermiscope.circuits.flattening import steps_within
from fermiscope.execution.simulator.evolution import evolved
from fermiscope.states.sector import TOO_LARGE

# A branch with less weight than this is rounding noise.
_NO_WEIGHT = 1e-14
_MOST_BRANCHES = 4096
# A loop that repeats until success has long since left no weight.
_MOST_REPEATS = 1000

_BINARY = {
    "BIT_AND": operator.and_,
    "BIT_OR": operator.or_,
    "BIT_XOR": operator.xor,
    "LOGIC_AND": operator.and_,
    "LOGIC_OR": operator.or_,
    "EQUAL": operator.eq,
    "NOT_EQUAL": operator.ne,
    "LESS": operator.lt,
    "LESS_EQUAL": operator.le,
    "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
}


class Mixture(NamedTuple):
    """The orthonormal `vectors` (states, 2^qubits) with their `chances` (states,), the likeliest first."""

    chances: Array
    vectors: Array


class _Branch(NamedTuple):
    """`ones` are the classical bits that hold 1. The squared norm of `vector` is the branch's chance."""

    ones: frozenset[Clbit]
    vector: Array


def mixture_of(circuit: QuantumCircuit, qubits: int) -> Mixture:
    """The state of the first `qubits` qubits after a circuit without parameters."""
    limits.require_within("qubits in a state vector", circuit.num_qubits, limits.DENSE_QUBITS, TOO_LARGE)
    start = _Branch(frozenset(), Statevector.from_int(0, (2,) * circuit.num_qubits).data)
    try:
        branches = _after(circuit, [start])
    except QiskitError as error:
        raise FermiscopeError(f"the preparation circuit cannot be simulated: {error}") from error
    vectors = _fewest(np.vstack([branch.vector.reshape(-1, 2**qubits) for branch in branches]))
    norms = np.linalg.norm(vectors, axis=1)
    return Mixture(norms**2 / (norms**2).sum(), vectors / norms[:, None])


def _fewest(vectors: Array) -> Array:
    """The fewest rows v with the same Σ |v⟩⟨v|."""
    vectors = vectors[np.linalg.norm(vectors, axis=1) ** 2 > _NO_WEIGHT]
    if len(vectors) < 2:
        return vectors
    _, sizes, directions = np.linalg.svd(vectors, full_matrices=False)
    return np.asarray((sizes[:, None] * directions)[sizes**2 > _NO_WEIGHT])


def _is_unitary(step: CircuitInstruction) -> bool:
    if step.name in ("barrier", "delay") or isinstance(step.operation, Gate):
        return True
    if step.is_control_flow() or step.name in ("measure", "reset", "store"):
        return False
    definition = getattr(step.operation, "definition", None)
    return definition is None or all(map(_is_unitary, definition.data))


def _after(circuit: QuantumCircuit, branches: list[_Branch]) -> list[_Branch]:
    steps = steps_within(circuit, lambda step: step.name != "initialize" and not _is_unitary(step))
    for is_unitary, run in groupby(steps, lambda step: step.name != "initialize" and _is_unitary(step)):
        if is_unitary:
            gates = QuantumCircuit.from_instructions(run, qubits=circuit.qubits)
            branches = [_Branch(ones, evolved(vector, gates)) for ones, vector in branches]
            continue
        for step in run:
            branches = _merged([after for branch in branches for after in _outcomes(step, circuit, branch)])
    return branches


def _merged(branches: list[_Branch]) -> list[_Branch]:
    by_bits = defaultdict(list)
    for ones, vector in branches:
        by_bits[ones].append(vector)
    merged = [_Branch(ones, vector) for ones, vectors in by_bits.items() for vector in _fewest(np.array(vectors))]
    cure = "run this preparation on a sampler, such as Aer's"
    limits.require_within("outcomes of the preparation", len(merged), _MOST_BRANCHES, cure)
    amplitudes = sum(len(branch.vector) for branch in merged)
    limits.require_within("amplitudes of the preparation's outcomes", amplitudes, 2**limits.DENSE_QUBITS, cure)
    return merged


def _outcomes(step: CircuitInstruction, circuit: QuantumCircuit, branch: _Branch) -> list[_Branch]:
    if step.is_control_flow():
        return _controlled(step, circuit, branch)
    qubits = [circuit.find_bit(qubit).index for qubit in step.qubits]
    if step.name == "initialize":
        return _initialized(step, qubits, branch)
    if step.name not in ("measure", "reset"):
        raise _unsupported(step.name)

    amplitudes = branch.vector.reshape(-1, 2, 2 ** qubits[0])
    outcomes = []
    for bit in (0, 1):
        kept = np.zeros_like(amplitudes)
        kept[:, 0 if step.name == "reset" else bit] = amplitudes[:, bit]
        ones = branch.ones.union(step.clbits) if bit else branch.ones.difference(step.clbits)
        outcomes.append(_Branch(ones, kept.ravel()))
    return outcomes


def _initialized(step: CircuitInstruction, qubits: list[int], branch: _Branch) -> list[_Branch]:
    """Without its definition, which takes long to synthesise."""
    width = len(branch.vector).bit_length() - 1
    axes = [width - 1 - qubit for qubit in reversed(qubits)]
    last = range(width - len(qubits), width)
    table = np.moveaxis(branch.vector.reshape([2] * width), axes, last).reshape(-1, 2 ** len(qubits))
    fresh = Statevector(step.operation).data
    vectors = [np.outer(rest, fresh).reshape([2] * width) for rest in _fewest(table.T)]
    return [_Branch(branch.ones, np.moveaxis(vector, last, axes).ravel()) for vector in vectors]


def _controlled(step: CircuitInstruction, circuit: QuantumCircuit, branch: _Branch) -> list[_Branch]:
    operation = step.operation

    def run(block: QuantumCircuit, branches: list[_Branch]) -> list[_Branch]:
        return _after(circuit.copy_empty_like().compose(block, step.qubits, step.clbits), branches)

    if step.name == "box":
        return run(operation.body, [branch])
    if step.name == "if_else":
        blocks = operation.blocks[:1] if _value(operation.condition, branch.ones) else operation.blocks[1:]
        return run(blocks[0], [branch]) if blocks else [branch]
    if step.name == "switch_case":
        value = _value(operation.target, branch.ones)
        cases: Mapping[Any, QuantumCircuit] = operation.cases()
        block = cases.get(value, cases.get(CASE_DEFAULT))
        return [branch] if block is None else run(block, [branch])
    if step.name == "for_loop":
        indices, parameter, body = operation.params
        rounds = (body.assign_parameters({parameter: index} if parameter else {}, strict=False) for index in indices)
        return reduce(lambda branches, block: run(block, branches), rounds, [branch])

    finished = []
    running = [branch]
    for _ in range(_MOST_REPEATS):
        finished += [one for one in running if not _value(operation.condition, one.ones)]
        running = [one for one in running if _value(operation.condition, one.ones)]
        if not running:
            return finished
        running = run(operation.blocks[0], running)
    raise _unsupported(f"a loop of over {_MOST_REPEATS} rounds")


def _value(node: Any, ones: frozenset[Clbit]) -> int:
    """Of a condition, a bit, a register or a classical expression."""
    if isinstance(node, tuple):
        return _value(node[0], ones) == node[1]
    if isinstance(node, Clbit):
        return node in ones
    if not isinstance(node, expr.Expr):
        return sum(1 << place for place, bit in enumerate(node) if bit in ones)
    if isinstance(node, expr.Value):
        return int(node.value)
    if isinstance(node, expr.Var) and not node.standalone:
        return _value(node.var, ones)
    if isinstance(node, expr.Cast):
        return _value(node.operand, ones) != 0 if _bits(node) == 1 else _value(node.operand, ones) % 2 ** _bits(node)
    if isinstance(node, expr.Unary) and node.op in (expr.Unary.Op.LOGIC_NOT, expr.Unary.Op.BIT_NOT):
        return 2 ** _bits(node) - 1 - _value(node.operand, ones)
    if isinstance(node, expr.Binary):
        for name, function in _BINARY.items():
            if node.op == getattr(expr.Binary.Op, name):
                return int(function(_value(node.left, ones), _value(node.right, ones)))
    raise _unsupported(f"the condition {node}")


def _bits(node: expr.Expr) -> int:
    return int(getattr(node.type, "width", 1))


def _unsupported(what: str) -> FermiscopeError:
    return FermiscopeError(f"the built-in simulator cannot follow {what}; run this preparation on Aer's sampler")
