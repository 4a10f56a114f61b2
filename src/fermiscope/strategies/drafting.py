"""From a request to a draft for each of its targets, by the strategy that it names or that suits it."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module

from fermiscope.base.errors import NotApplicableError, warn
from fermiscope.operators.molecular import MolecularHamiltonian
from fermiscope.strategies.registry import STRATEGIES, StrategyName, require_own_options
from fermiscope.strategies.request import Draft, Request
from fermiscope.strategies.rotations import basis_rotation, molecular_rdm, optimized_rotations
from fermiscope.strategies.several import from_shared_terms, side_by_side


def drafts_for(request: Request) -> tuple[StrategyName, list[Draft]]:
    """The drafts all have the same settings and shares."""
    if request.molecular_rdm is not None:
        return "optimized-rotations", [molecular_rdm.draft(request, request.molecular_rdm)]
    name = request.options["strategy"] or _default_strategy(request)
    require_own_options(name, request.options)
    module = import_module(f"fermiscope.strategies.{STRATEGIES[name].module}")
    strategy: Callable[[Request], Draft] = getattr(module, STRATEGIES[name].function)
    try:
        if request.problems == [request.problem]:
            return name, [strategy(request)]
        if name == "optimized-rotations":
            return name, side_by_side(request, optimized_rotations.drafts(request, _molecules(request)))
        if name == "basis-rotation":
            return name, side_by_side(request, [basis_rotation.of_molecule(each) for each in _molecules(request)])
        return name, from_shared_terms(replace(request, options={**request.options, "strategy": name}), strategy)
    except NotApplicableError as error:
        raise NotApplicableError(f"the strategy {name} does not apply: {error}") from None


def _default_strategy(request: Request) -> StrategyName:
    problem = request.problem
    if problem.is_rdm:
        return "balanced" if problem.is_fermionic else "covering-array"
    try:
        molecules = _molecules(request)
    except NotApplicableError:
        return "sorted-insertion"
    if optimized_rotations.applies(request, molecules):
        return "optimized-rotations"
    if not all(molecule.has_real_orbitals for molecule in molecules):
        return "sorted-insertion"
    if len(molecules) == 1 and problem.electrons is None:
        warn("the electron counts are not known, so the strategy is basis-rotation; with them, far fewer shots will do")
    return "basis-rotation"


def _molecules(request: Request) -> list[MolecularHamiltonian]:
    """Each target as molecular integrals."""
    molecules = [problem.molecule for problem in (request.problem, *request.problems)]
    if None in molecules:
        raise NotApplicableError("it needs the Hamiltonian and every observable as molecular integrals")
    return [molecule for molecule in molecules[1:] if molecule is not None]
