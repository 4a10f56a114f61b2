"""The ways in which a plan turns counts into values. These are their data; `estimation` does the sums."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fermiscope.base.arrays import Array
from fermiscope.operators.symmetries import Symmetries
from fermiscope.plans.design import Design, require_agreement
from fermiscope.plans.mitigation import Cancellation
from fermiscope.plans.problem import Problem
from fermiscope.plans.weights import Weights
from fermiscope.settings.orbital_rotations import OrbitalRotations


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class CountsEstimator(ABC):
    """`needs_sector` says that the estimate holds only for states with the problem's electron counts."""

    # The fewest shots of a circuit from which the estimator gets an error bar.
    least_shots: ClassVar[int] = 1
    # Whether it gives only the symmetric part of an RDM.
    is_symmetric_only: ClassVar[bool] = False

    needs_sector: bool = False

    @property
    @abstractmethod
    def is_random(self) -> bool:
        """Whether the settings are independent random draws."""

    def require_fit(self, problem: Problem, design: Design) -> None:
        require_agreement("sector", problem.electrons is not None or not self.needs_sector)


@dataclass(frozen=True, eq=False, repr=False)
class FixedWeights(CountsEstimator):
    """One observable, unbiased for the settings as they are.

    Attributes:
        tails: For weights that lean on rare outcomes, (settings, 2): each setting's variance and third central
            moment on the proxy. They widen the error bar of a short run.
        cancellation: For weights that cancel the noise of their gates.
    """

    least_shots = 2

    weights: Weights
    tails: Array | None = None
    cancellation: Cancellation | None = None

    @property
    def is_random(self) -> bool:
        return False

    def require_fit(self, problem: Problem, design: Design) -> None:
        super().require_fit(problem, design)
        count = len(design.settings)
        require_agreement("weights", self.weights.fit(count, design.width))
        if self.tails is not None:
            require_agreement("tails", self.tails.shape == (count, 2) and np.isfinite(self.tails).all())
        if self.cancellation is not None:
            self.cancellation.require_fit(design)


@dataclass(frozen=True, eq=False, repr=False)
class RandomDraws(CountsEstimator):
    """One observable, unbiased on average over the settings that might have been drawn.

    Attributes:
        strata: (settings,) the ensemble that each setting is from.
    """

    weights: Weights
    strata: Array

    @property
    def is_random(self) -> bool:
        return True

    def require_fit(self, problem: Problem, design: Design) -> None:
        super().require_fit(problem, design)
        require_agreement("weights", self.weights.fit(len(design.settings), design.width))
        _require_strata(self.strata, design)


@dataclass(frozen=True, eq=False, repr=False)
class PooledRDM(CountsEstimator):
    """Every operator of an RDM, each from all the shots that read it.

    Attributes:
        strata: If the settings are random draws, (settings,): the ensemble that each is from.
    """

    strata: Array | None = None

    @property
    def is_random(self) -> bool:
        return self.strata is not None

    def require_fit(self, problem: Problem, design: Design) -> None:
        super().require_fit(problem, design)
        require_agreement("weights", problem.is_rdm)
        if self.strata is not None:
            _require_strata(self.strata, design)


@dataclass(frozen=True, eq=False, repr=False)
class SymmetricRDM(PooledRDM):
    """Pooled likewise, from settings that determine only the part that `FermionRDMs.symmetric` gives."""

    is_symmetric_only = True

    def require_fit(self, problem: Problem, design: Design) -> None:
        super().require_fit(problem, design)
        require_agreement("RDM", problem.is_fermionic)


@dataclass(frozen=True, eq=False, repr=False)
class SpinSummedRDM(CountsEstimator):
    """The RDMs of a `MolecularRDM`, by least squares on the products of spin-summed occupations.

    Attributes:
        covariances: (settings, features, features): those of the products on the proxy, which weight the fit.
    """

    least_shots = 2

    order: int
    symmetries: Symmetries
    covariances: Array

    @property
    def is_random(self) -> bool:
        return False

    def require_fit(self, problem: Problem, design: Design) -> None:
        super().require_fit(problem, design)
        n = problem.register.orbitals
        features = n * (n + 1) // 2
        is_shaped = self.covariances.shape == (len(design.settings), features, features)
        is_finite = is_shaped and np.isfinite(self.covariances).all()
        is_positive = is_finite and np.linalg.eigvalsh(self.covariances).min() > 0
        is_of_rotations = isinstance(design.settings, OrbitalRotations) and self.needs_sector
        require_agreement("RDM", self.order in (1, 2) and is_positive and is_of_rotations)


def _require_strata(strata: Array, design: Design) -> None:
    is_shaped = strata.dtype == np.int64 and strata.shape == (len(design.settings),)
    require_agreement("strata", is_shaped and strata.min() >= 0)
