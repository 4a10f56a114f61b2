"""What to tell a user of how a Pauli sum was understood."""

import numpy as np

from fermiscope.base.arrays import weight
from fermiscope.operators.pauli import PauliSum
from fermiscope.plans.problem import Problem


def recognition_notes(problem: Problem) -> list[str]:
    """What was recognised in a Pauli sum, and what a missing hint costs. Other targets have no notes."""
    target = problem.target
    if not isinstance(target, PauliSum):
        return []
    if not problem.has_real_integrals:
        return _unrecognized(target)
    register = problem.register
    form = f"{register.encoding}, {register.spin_order} spins"
    if register.parities is not None:
        form += ", two-qubit reduction"
    notes = [f"recognised a molecule of {register.orbitals} orbitals ({form})"]
    if problem.electrons is not None and problem.electrons_are_guessed:
        alpha, beta = problem.electrons
        notes.append(
            f"guessed {alpha} alpha and {beta} beta electrons; other counts stay unbiased, but can take 100 times "
            "the shots, and post-selection needs --electrons"
        )
    return notes


def _unrecognized(operator: PauliSum) -> list[str]:
    if len(operator) < operator.qubits**2:  # too short for a molecule, unless it has been laid out
        used = int(weight(np.bitwise_or.reduce(operator.x | operator.z)))
        if used == operator.qubits or len(operator) < max(used, 3) ** 2:
            return []
    return [
        "recognised no molecule; if this is one, give it without tapering or a layout, "
        "which takes several times fewer shots"
    ]
