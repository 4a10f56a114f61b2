"""Fermionic Gaussian states by their covariance matrix, which simulates hundreds of modes."""

from dataclasses import dataclass

import numpy as np

from fermiscope.base.arrays import Array, flip, kernel, words
from fermiscope.base.errors import FermiscopeError
from fermiscope.operators.majorana import MajoranaSum

_EMPTY_MODE = np.array([[0.0, 1.0], [-1.0, 0.0]])
_ROUNDING = 1e-8


def _is_covariance(matrix: Array) -> bool:
    is_square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1]
    if not is_square or matrix.size == 0 or len(matrix) % 2:
        return False
    if np.iscomplexobj(matrix) or not np.isfinite(matrix).all():
        return False
    is_antisymmetric = np.abs(matrix + matrix.T).max() < _ROUNDING
    return bool(is_antisymmetric and np.linalg.norm(matrix, 2) < 1 + _ROUNDING)


@dataclass(frozen=True, eq=False, repr=False)
class GaussianState:
    """A pure or mixed fermionic Gaussian state of N modes.

    >>> GaussianState.from_rdm1(np.diag([1.0, 0.0])).covariance[[0, 2], [1, 3]]
    array([-1.,  1.])

    Attributes:
        covariance: Shape (2N, 2N), with covariance[a, b] = −i⟨γ_a γ_b⟩ for a ≠ b. It is real, antisymmetric and of
            norm at most 1.
    """

    covariance: Array

    def __post_init__(self) -> None:
        matrix = np.asarray(self.covariance)
        if not _is_covariance(matrix):
            raise FermiscopeError("a covariance matrix is real, antisymmetric, 2N by 2N, and of norm at most 1")
        object.__setattr__(self, "covariance", matrix.astype(float))

    def __repr__(self) -> str:
        return f"GaussianState({self.modes} modes)"

    @classmethod
    def from_rdm1(cls, rdm1: Array) -> "GaussianState":
        """The state with this 1-RDM and no pairing.

        Args:
            rdm1: Shape (N, N), with rdm1[p, q] = ⟨a†_p a_q⟩. It is Hermitian, with eigenvalues from 0 to 1.

        Returns:
            A determinant if `rdm1` is a projector, and otherwise a mixed state.
        """
        rdm1 = np.asarray(rdm1)
        from_real_part = np.kron(np.eye(len(rdm1)) - 2 * rdm1.real, _EMPTY_MODE)
        from_imaginary_part = np.kron(2 * rdm1.imag, np.eye(2))
        return cls(from_real_part + from_imaginary_part)

    @classmethod
    def random(cls, modes: int, *, seed: int | np.random.Generator | None = None) -> "GaussianState":
        """A pure state drawn uniformly.

        Args:
            modes: The number N of modes.
            seed: A seed or a NumPy generator. By default each call gives another state.

        Returns:
            A state of either parity, in general with no fixed number of electrons.
        """
        rng = np.random.default_rng(seed)
        rotation, upper = np.linalg.qr(rng.normal(size=(2 * modes, 2 * modes)))
        rotation = rotation * np.sign(upper.diagonal())  # QR's own choice of signs is not uniform
        vacuum = np.kron(np.eye(modes), _EMPTY_MODE)
        return cls(rotation @ vacuum @ rotation.T)

    @property
    def modes(self) -> int:
        return len(self.covariance) // 2

    def padded(self, modes: int) -> Array:
        """The covariance with empty modes added."""
        covariance = np.kron(np.eye(modes), _EMPTY_MODE)
        covariance[: 2 * self.modes, : 2 * self.modes] = self.covariance
        return covariance

    def expectations(self, indices: Array) -> Array:
        """⟨Γ_A⟩ for rows of indices padded with -1: Pfaffians, by Wick's theorem."""
        values = np.empty(len(indices))
        degrees = (indices >= 0).sum(axis=1)
        for degree in np.unique(degrees):
            chosen = degrees == degree
            values[chosen] = self._pfaffians(indices[chosen, :degree])
        return values

    def _pfaffians(self, rows: Array) -> Array:
        total = np.full(len(rows), float(rows.shape[1] == 0))
        for other in range(1, rows.shape[1]):
            rest = self._pfaffians(np.delete(rows, [0, other], axis=1))
            total -= (-1) ** other * self.covariance[rows[:, 0], rows[:, other]] * rest
        return total

    def expectation(self, operator: MajoranaSum) -> float:
        """The exact value in this state, by Wick's theorem.

        Args:
            operator: A sum on the state's modes.

        Returns:
            ⟨operator⟩, including its constant.
        """
        return operator.constant + float(operator.coefficients @ self.expectations(operator.indices))


def sample_occupations(covariance: Array, shots: int, rng: np.random.Generator) -> Array:
    """One packed outcome for each shot."""
    modes = len(covariance) // 2
    outcomes = np.zeros((shots, words(modes)), np.uint64)
    sample_backwards(np.ascontiguousarray(covariance[::-1, ::-1].T), outcomes, rng)
    return outcomes


@kernel
def sample_backwards(backwards: Array, outcomes: Array, rng: np.random.Generator) -> None:
    """Measure one mode after another, conditioning the rest. The matrix is stored back to front, so
    that what is left is always a leading triangle and the inner loop vectorises."""
    work = np.empty_like(backwards)
    for shot in range(len(outcomes)):
        for a in range(len(work)):
            for b in range(a):
                work[a, b] = -backwards[a, b]
        for mode in range(len(work) // 2):
            top = len(work) - 1 - 2 * mode
            mean = work[top, top - 1]
            sign = 1.0
            if 2 * rng.random() >= 1 + mean:
                sign = -1.0
                flip(outcomes, shot, mode)
            scale = sign / (1 + sign * mean)
            even = work[top]
            odd = work[top - 1]
            for a in range(top - 1):
                row = work[a]
                with_even = scale * odd[a]
                with_odd = scale * even[a]
                for b in range(a):
                    row[b] += with_even * even[b] - with_odd * odd[b]
