"""Exact results on the two states that mitigation compares with: a basis state, and the even mixture.

Faults that post-selection misses move a state toward the even mixture of all the states that pass it.
"""

import numpy as np

from fermiscope.base.arrays import Array, pack, weight
from fermiscope.operators.register import Register
from fermiscope.operators.spaces import Operators
from fermiscope.plans.problem import Problem
from fermiscope.plans.weights import Weights
from fermiscope.settings.base import Settings
from fermiscope.settings.conservation import counts_electrons
from fermiscope.settings.pauli_words import PauliWords, Z
from fermiscope.states.conversions import State
from fermiscope.states.mean_field import SlaterState, lowest_determinant
from fermiscope.states.qubit import INDEX_QUBITS, QubitState
from fermiscope.states.variances import Moments, noise_moments, state_moments


def on_basis_state(settings: Settings, weights: Weights, problem: Problem, ones: tuple[int, ...]) -> Moments | None:
    """What each setting reports when those qubits are 1, or None if that cannot be found exactly."""
    register = problem.register
    state: State
    if problem.is_fermionic and register.modes % 2 == 0:
        state = determinant_state(ones, register)
    elif max(ones, default=0) < INDEX_QUBITS:
        state = QubitState(register.qubits, np.array([sum(1 << qubit for qubit in ones)]), np.ones(1, complex))
    else:
        return None
    moments = state_moments(settings, weights, register, state)
    return moments if moments is not None and moments.exact else None


def nearest_determinant(problem: Problem) -> tuple[int, ...] | None:
    """The qubits that are 1 in the lowest determinant of the orbitals as they are given, if there are integrals."""
    molecule = problem.molecule
    if molecule is None or molecule.electrons is None:
        return None
    return problem.register.ones_of(lowest_determinant(molecule))


def determinant_state(ones: tuple[int, ...], register: Register) -> SlaterState:
    """The determinant of a register whose qubits `ones` are 1."""
    occupied = register.encoder.decode_bits(np.isin(np.arange(register.qubits), ones))[register.spin_modes]
    columns = np.array([np.eye(len(filled))[:, np.argsort(~filled, kind="stable")] for filled in occupied])
    alpha, beta = occupied.sum(axis=1).tolist()
    return SlaterState(columns, (alpha, beta))


def operators_on_basis_state(operators: Operators, register: Register, ones: tuple[int, ...]) -> Array:
    """(operators,): the expectation of each. Those that a readout in Z does not give are 0 on a basis state."""
    in_z = PauliWords(np.full((1, register.qubits), Z, np.int8))
    reader = in_z.reader(register, operators)
    readings = reader.read(in_z, slice(0, 1))
    outcome = pack(np.isin(np.arange(register.qubits), ones)[None])
    signs = (-1.0) ** weight(readings.masks & outcome)
    return np.bincount(readings.operators, readings.factors * signs, reader.size)


def on_mixture(settings: Settings, weights: Weights, problem: Problem) -> Array:
    """(settings,): each one's mean on the even mixture. It is 0 unless the setting counts the electrons."""
    means = np.zeros(len(settings))
    electrons = problem.stated_electrons
    if electrons is None:
        return means
    parity = sum(electrons) % 2
    rows = [
        s for s in range(len(settings)) if counts_electrons(settings.checks(s, problem.register, electrons, parity))
    ]
    if rows:
        own_weights = Weights.from_rows(map(weights.of, rows), 0.0)
        means[rows] = noise_moments(settings.take(np.array(rows)), own_weights, problem.register, electrons).means
    return means
