"""Pauli operators as packed bits, and real linear combinations of them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np

from fermiscope.base import limits
from fermiscope.base.arrays import Array, fits, kernel, merge_rows, pack, popcount, unpack, weight
from fermiscope.base.errors import FermiscopeError, require_choice

LabelOrder = Literal["qubit-0-first", "qubit-0-last"]

LABEL_ORDERS: tuple[LabelOrder, ...] = get_args(LabelOrder)
_ROUNDING = 1e-12


class Paulis(NamedTuple):
    """Row r is i**phase[r] · X**x[r] · Z**z[r]."""

    x: Array
    z: Array
    phase: Array

    @classmethod
    def hermitian(cls, x: Array, z: Array) -> "Paulis":
        """The products of the letters X, Y and Z, with no sign."""
        return cls(x, z, weight(x & z) % 4)

    def take(self, rows: Array | slice) -> "Paulis":
        return Paulis(self.x[rows], self.z[rows], self.phase[rows])

    def factors(self) -> Array:
        """Each row over the unsigned product of its letters: a power of i."""
        return np.array([1, 1j, -1, -1j])[(self.phase - weight(self.x & self.z)) % 4]

    def multiply(self, indices: Array) -> "Paulis":
        """Row t of the result is the product of the rows indices[t], in that order; -1 is skipped."""
        return Paulis(*_multiply(self.x, self.z, self.phase, indices))


@kernel
def _multiply(x: Array, z: Array, phase: Array, indices: Array) -> tuple[Array, Array, Array]:
    out_x = np.zeros((len(indices), x.shape[1]), np.uint64)
    out_z = np.zeros_like(out_x)
    out_phase = np.zeros(len(indices), np.int64)
    for t in range(len(indices)):
        for row in indices[t]:
            if row >= 0:
                out_phase[t] += phase[row]
                for word in range(x.shape[1]):
                    out_phase[t] += 2 * popcount(out_z[t, word] & x[row, word])
                    out_x[t, word] ^= x[row, word]
                    out_z[t, word] ^= z[row, word]
    return out_x, out_z, out_phase % 4


def real_coefficients(coefficients: Array, given: Array, describe: Callable[[int], str]) -> Array:
    """The coefficients of distinct Hermitian terms, which must be real up to the rounding of those `given`."""
    if not np.isfinite(coefficients).all():
        term = int(np.argmin(np.isfinite(coefficients)))
        raise FermiscopeError(f"the coefficient of {describe(term)} is not a finite number")
    imaginary = np.abs(coefficients.imag)
    if imaginary.max(initial=0) > _ROUNDING * np.abs(given).max(initial=0):
        term = int(imaginary.argmax())
        raise FermiscopeError(
            f"the operator is not Hermitian: {describe(term)} has the coefficient {coefficients[term]:.6g}; "
            "measure its Hermitian and anti-Hermitian parts separately"
        )
    return np.ascontiguousarray(coefficients.real, float)


def _labels(x: Array, z: Array, qubits: int) -> list[str]:
    letters = np.frombuffer(b"IXZY", np.uint8)[unpack(x, qubits) + 2 * unpack(z, qubits)]
    return [row.tobytes().decode() for row in letters]


@dataclass(frozen=True, eq=False, repr=False)
class PauliSum:
    """constant + Σ coefficients[t] · P_t, where P_t has X, Z or Y on the qubits set in x[t], z[t] or both.

    >>> PauliSum.from_terms([("XZ", 0.5), ("II", 1.0), ("XZ", 0.25)], label_order="qubit-0-first").terms()
    [('XZ', 0.75)]

    Attributes:
        qubits: The number of qubits.
        x: uint64, shape (terms, ⌈qubits / 64⌉). Bit j % 64 of word j // 64 is set if qubit j has X or Y.
        z: Like `x`, for Z or Y.
        coefficients: float64, shape (terms,).
        constant: The coefficient of the identity.
    """

    qubits: int
    x: Array
    z: Array
    coefficients: Array
    constant: float = 0.0

    def __post_init__(self) -> None:
        limits.require_within("qubits", self.qubits, limits.QUBITS)
        same_length = self.coefficients.shape == self.x.shape[:1] == self.z.shape[:1]
        if self.qubits < 1 or not (fits(self.x, self.qubits) and fits(self.z, self.qubits) and same_length):
            raise FermiscopeError(f"the terms do not fit {self.qubits} qubits; use PauliSum.from_terms")
        if self.coefficients.dtype != float or not np.isfinite(np.r_[self.coefficients, self.constant]).all():
            raise FermiscopeError("the coefficients must be finite real numbers")

    @classmethod
    def from_bits(cls, x: Array, z: Array, coefficients: Array) -> "PauliSum":
        """From (terms, qubits) truth values. Repeated terms are added before the check that the sum is
        Hermitian, and the identity becomes the constant."""
        qubits = x.shape[1]
        rows, merged = merge_rows(np.hstack([pack(x), pack(z)]), np.asarray(coefficients, complex))
        xs, zs = map(np.ascontiguousarray, np.hsplit(rows, 2))

        def describe(term: int) -> str:
            label = _labels(xs[[term]], zs[[term]], qubits)[0]
            return f"{label} (qubit 0 first)"

        real = real_coefficients(merged, coefficients, describe)
        identity = ~rows.any(axis=1)
        kept = ~identity & (real != 0)
        constant = float(real[identity].sum())
        return cls(qubits, xs[kept], zs[kept], real[kept], constant)

    @classmethod
    def from_terms(cls, terms: Iterable[tuple[str, complex]], *, label_order: LabelOrder) -> "PauliSum":
        """From labels with a letter for every qubit. Their sum must be Hermitian.

        Args:
            terms: Pairs such as ("XIZ", 0.5), with labels of one length.
            label_order: "qubit-0-first" or "qubit-0-last" (Qiskit's).

        Returns:
            The sum, with equal labels merged and the identity as its constant.
        """
        require_choice("label order", label_order, LABEL_ORDERS)
        listed = list(terms)
        if not listed:
            raise FermiscopeError("the Pauli sum has no terms")
        width = len(listed[0][0])
        for label, _ in listed:
            if len(label) != width or label.strip("IXYZ") or not label:
                raise FermiscopeError(f"{label!r} is not {width} of the letters I, X, Y and Z")
        joined = "".join(label for label, _ in listed)
        letters = np.frombuffer(joined.encode(), "S1").reshape(-1, width)
        if label_order == "qubit-0-last":
            letters = letters[:, ::-1]
        x = np.isin(letters, [b"X", b"Y"])
        z = np.isin(letters, [b"Z", b"Y"])
        return cls.from_bits(x, z, np.array([coefficient for _, coefficient in listed]))

    @classmethod
    def from_sparse_terms(
        cls, terms: Iterable[tuple[Sequence[tuple[int, str]], complex]], *, qubits: int | None = None
    ) -> "PauliSum":
        """From terms that list only the qubits they act on. Their sum must be Hermitian.

        Args:
            terms: Pairs such as ([(0, "X"), (3, "Z")], 0.5), which is 0.5 X_0 Z_3.
            qubits: The number of qubits, if the last ones are idle.

        Returns:
            The sum, with equal terms merged and the identity as its constant.
        """
        listed = list(terms)
        used = 1 + max((qubit for factors, _ in listed for qubit, _ in factors), default=0)
        if qubits is not None and qubits < used:
            raise FermiscopeError(f"the operator acts on qubit {used - 1}, but only {qubits} qubits were given")
        width = qubits or used
        limits.require_within("qubits", width, limits.QUBITS)
        x = np.zeros((len(listed), width), bool)
        z = np.zeros((len(listed), width), bool)
        for t, (factors, _) in enumerate(listed):
            for qubit, letter in factors:
                if qubit < 0 or letter not in ("I", "X", "Y", "Z") or x[t, qubit] or z[t, qubit]:
                    raise FermiscopeError(f"the factor {letter}{qubit} is invalid or repeats a qubit")
                x[t, qubit] = letter in "XY"
                z[t, qubit] = letter in "ZY"
        return cls.from_bits(x, z, np.array([coefficient for _, coefficient in listed]))

    def __len__(self) -> int:
        return len(self.coefficients)

    def __repr__(self) -> str:
        return f"PauliSum({self.qubits} qubits, {len(self)} terms)"

    @property
    def paulis(self) -> Paulis:
        return Paulis.hermitian(self.x, self.z)

    def take(self, terms: Array) -> "PauliSum":
        return PauliSum(self.qubits, self.x[terms], self.z[terms], self.coefficients[terms], self.constant)

    def terms(self) -> list[tuple[str, float]]:
        """The terms other than the constant.

        Returns:
            A (label, coefficient) pair for each term. Letter j of a label is for qubit j.
        """
        return list(zip(_labels(self.x, self.z, self.qubits), self.coefficients.tolist(), strict=True))

    def name(self, term: int) -> str:
        return self.take(np.array([term])).terms()[0][0]
