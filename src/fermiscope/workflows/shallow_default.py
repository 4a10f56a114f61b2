"""On a noisy device, the default strategy has a rival that needs no two-qubit gates."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from math import hypot

import numpy as np

from fermiscope.base.errors import FermiscopeError, UnreachableError, warn
from fermiscope.plans.plan import Plan
from fermiscope.plans.targets import FermionRDM, QubitRDM
from fermiscope.strategies.registry import StrategyName
from fermiscope.strategies.request import OutdoneError, Request

_SHALLOW: StrategyName = "qubit-wise"
# A molecule has about qubits⁴/6 Pauli terms. Beyond this many qubits, grouping them takes longer than the default.
_MOST_QUBITS_OF_A_MOLECULE = 40
# Likewise for an RDM, whose error bound must be found too. This is the 2-RDM of 16 modes.
_MOST_OPERATORS_OF_AN_RDM = 40_000


def best_for_the_device(request: Request, plan_for: Callable[[Request], Plan]) -> Plan:
    """The plan with the lower predicted total error, or with the fewer shots for a precision."""
    if not _has_a_rival(request):
        return plan_for(request)

    options = request.options.copy()
    options["strategy"] = _SHALLOW
    for_the_rival = replace(request, options=options, rng=np.random.default_rng(options["seed"]))
    shallow_plan = cache(partial(plan_for, for_the_rival))

    def rival() -> tuple[int, float] | None:
        try:
            return shallow_plan().shots, _total_error(shallow_plan())
        except FermiscopeError:  # it may have more circuits than there are shots
            return None

    try:
        usual = plan_for(replace(request, rival=rival))
    except UnreachableError as error:
        shallow = shallow_plan()
        _announce(f"the usual strategy cannot get below {error.least_error:.2g}")
        return shallow
    except OutdoneError as error:
        _announce(str(error))
        return shallow_plan()
    if usual.design.merges or rival() is None:  # merged basis changes add no gates either
        return usual

    shallow = shallow_plan()
    if request.options["precision"] is not None:
        if shallow.shots >= usual.shots:
            return usual
        _announce(f"it needs {shallow.shots:,} shots, and {usual.strategy} {usual.shots:,}")
    else:
        if _total_error(shallow) >= _total_error(usual):
            return usual
        _announce(
            f"its total error is predicted to be {_total_error(shallow):.2g}, "
            f"and that of {usual.strategy} {_total_error(usual):.2g}"
        )
    return shallow


def _has_a_rival(request: Request) -> bool:
    """A qubit RDM is read without two-qubit gates anyway, and Pauli words cannot count a MolecularRDM's electrons."""
    target = request.problem.target
    if request.options["merge"] or request.molecular_rdm is not None or isinstance(target, QubitRDM):
        return False
    if isinstance(target, FermionRDM):
        return target.space.size <= _MOST_OPERATORS_OF_AN_RDM
    return request.problem.molecule is None or request.problem.register.qubits <= _MOST_QUBITS_OF_A_MOLECULE


def _total_error(plan: Plan) -> float:
    """Of the target that is worst off."""
    if plan.observables is not None:
        errors = np.array([plan.observables.predicted_errors, plan.observables.predicted_systematic_errors])
        return float(np.hypot(*errors).max())
    assert plan.predicted_error is not None
    return hypot(plan.predicted_error, plan.predicted_systematic_error)


def _announce(reason: str) -> None:
    warn(f"on this device the strategy is {_SHALLOW}, which adds no two-qubit gates: {reason}")
