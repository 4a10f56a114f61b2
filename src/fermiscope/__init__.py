"""Measure molecular energies and reduced density matrices in few shots and few circuits.

The public interface is the names below; docs/api.md describes them. Each is imported on first use,
so that `import fermiscope` costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fermiscope.base.errors import FermiscopeError as FermiscopeError
    from fermiscope.base.errors import FermiscopeWarning as FermiscopeWarning
    from fermiscope.base.errors import SectorWarning as SectorWarning
    from fermiscope.base.errors import SlipWarning as SlipWarning
    from fermiscope.base.errors import UnreachableError as UnreachableError
    from fermiscope.base.progress import on_progress as on_progress
    from fermiscope.circuits.export import export_circuits as export_circuits
    from fermiscope.circuits.export import iter_circuits as iter_circuits
    from fermiscope.estimation.fermion_rdms import FermionRDMs as FermionRDMs
    from fermiscope.estimation.molecular_rdms import MolecularRDMs as MolecularRDMs
    from fermiscope.estimation.qubit_rdms import QubitRDMs as QubitRDMs
    from fermiscope.estimation.results import ArrayEstimate as ArrayEstimate
    from fermiscope.estimation.results import Estimate as Estimate
    from fermiscope.estimation.results import Estimates as Estimates
    from fermiscope.estimation.tensors import ProjectedRDM as ProjectedRDM
    from fermiscope.estimation.tensors import Tensor as Tensor
    from fermiscope.formats.counts.counts_file import UnsavedCountsError as UnsavedCountsError
    from fermiscope.formats.counts.counts_file import load_counts as load_counts
    from fermiscope.formats.counts.counts_file import save_counts as save_counts
    from fermiscope.formats.hamiltonians.fcidump import read_fcidump as read_fcidump
    from fermiscope.formats.hamiltonians.geometry import read_geometry as read_geometry
    from fermiscope.formats.hamiltonians.objects import ObservableLike as ObservableLike
    from fermiscope.formats.hamiltonians.objects import as_observable as as_observable
    from fermiscope.formats.hamiltonians.pauli_text import read_pauli_sum as read_pauli_sum
    from fermiscope.formats.hamiltonians.sources import example as example
    from fermiscope.formats.hamiltonians.sources import read_hamiltonian as read_hamiltonian
    from fermiscope.formats.plans.plan_file import load_plan as load_plan
    from fermiscope.formats.plans.plan_file import save_plan as save_plan
    from fermiscope.operators.majorana import MajoranaSum as MajoranaSum
    from fermiscope.operators.molecular import MolecularHamiltonian as MolecularHamiltonian
    from fermiscope.operators.pauli import PauliSum as PauliSum
    from fermiscope.operators.symmetries import Symmetries as Symmetries
    from fermiscope.plans.counts import Counts as Counts
    from fermiscope.plans.device import Device as Device
    from fermiscope.plans.device import DeviceLike as DeviceLike
    from fermiscope.plans.ensembles import shadow_norm as shadow_norm
    from fermiscope.plans.ensembles import shadow_samples as shadow_samples
    from fermiscope.plans.plan import Plan as Plan
    from fermiscope.plans.targets import FermionRDM as FermionRDM
    from fermiscope.plans.targets import MolecularRDM as MolecularRDM
    from fermiscope.plans.targets import Observables as Observables
    from fermiscope.plans.targets import QubitRDM as QubitRDM
    from fermiscope.schedules.bounds import anticommuting_bound as anticommuting_bound
    from fermiscope.schedules.bounds import clique_bound as clique_bound
    from fermiscope.schedules.bounds import commuting_clique_bound as commuting_clique_bound
    from fermiscope.schedules.bounds import pairing_bound as pairing_bound
    from fermiscope.schedules.bounds import preparation_bound as preparation_bound
    from fermiscope.schedules.bounds import word_bound as word_bound
    from fermiscope.states.conversions import StateLike as StateLike
    from fermiscope.states.gaussian import GaussianState as GaussianState
    from fermiscope.states.sector import SectorState as SectorState
    from fermiscope.strategies.options import PlanOptions as PlanOptions
    from fermiscope.strategies.random.joint_bounds import joint_samples as joint_samples
    from fermiscope.strategies.random.joint_bounds import joint_visibility as joint_visibility
    from fermiscope.strategies.registry import StrategyName as StrategyName
    from fermiscope.toolkits.pyscf.operators import dipole_moment as dipole_moment
    from fermiscope.toolkits.pyscf.operators import electron_number as electron_number
    from fermiscope.toolkits.pyscf.operators import nuclear_forces as nuclear_forces
    from fermiscope.toolkits.pyscf.operators import spin_squared as spin_squared
    from fermiscope.toolkits.pyscf.solver import PySCFSolver as PySCFSolver
    from fermiscope.toolkits.qiskit.estimator import Estimator as Estimator
    from fermiscope.workflows.collecting import collect as collect
    from fermiscope.workflows.collecting import fetch as fetch
    from fermiscope.workflows.comparing import Comparison as Comparison
    from fermiscope.workflows.comparing import ComparisonRow as ComparisonRow
    from fermiscope.workflows.comparing import compare as compare
    from fermiscope.workflows.estimating import CountsLike as CountsLike
    from fermiscope.workflows.estimating import as_counts as as_counts
    from fermiscope.workflows.estimating import estimate as estimate
    from fermiscope.workflows.importing import import_measurements as import_measurements
    from fermiscope.workflows.inputs import TargetLike as TargetLike
    from fermiscope.workflows.planning import plan as plan
    from fermiscope.workflows.plots import plot_comparison as plot_comparison
    from fermiscope.workflows.plots import plot_rdm as plot_rdm
    from fermiscope.workflows.plots import plot_schedule as plot_schedule
    from fermiscope.workflows.result_file import save_result as save_result
    from fermiscope.workflows.running import Run as Run
    from fermiscope.workflows.running import run as run
    from fermiscope.workflows.scheduling import Schedule as Schedule
    from fermiscope.workflows.scheduling import schedule as schedule
    from fermiscope.workflows.stages.reallocating import reallocate as reallocate

__version__ = "0.1.0"

_MODULES = {
    "base.errors": ["SectorWarning", "SlipWarning", "FermiscopeError", "FermiscopeWarning", "UnreachableError"],
    "base.progress": ["on_progress"],
    "circuits.export": ["export_circuits", "iter_circuits"],
    "estimation.fermion_rdms": ["FermionRDMs"],
    "estimation.molecular_rdms": ["MolecularRDMs"],
    "estimation.qubit_rdms": ["QubitRDMs"],
    "estimation.results": ["ArrayEstimate", "Estimate", "Estimates"],
    "estimation.tensors": ["ProjectedRDM", "Tensor"],
    "formats.counts.counts_file": ["UnsavedCountsError", "load_counts", "save_counts"],
    "formats.hamiltonians.fcidump": ["read_fcidump"],
    "formats.hamiltonians.objects": ["ObservableLike", "as_observable"],
    "formats.hamiltonians.pauli_text": ["read_pauli_sum"],
    "formats.plans.plan_file": ["load_plan", "save_plan"],
    "formats.hamiltonians.geometry": ["read_geometry"],
    "formats.hamiltonians.sources": ["example", "read_hamiltonian"],
    "toolkits.pyscf.operators": ["nuclear_forces", "spin_squared", "electron_number", "dipole_moment"],
    "toolkits.pyscf.solver": ["PySCFSolver"],
    "toolkits.qiskit.estimator": ["Estimator"],
    "operators.majorana": ["MajoranaSum"],
    "operators.molecular": ["MolecularHamiltonian"],
    "operators.pauli": ["PauliSum"],
    "operators.symmetries": ["Symmetries"],
    "plans.counts": ["Counts"],
    "plans.device": ["Device", "DeviceLike"],
    "plans.ensembles": ["shadow_norm", "shadow_samples"],
    "plans.plan": ["Plan"],
    "plans.targets": ["Observables", "MolecularRDM", "FermionRDM", "QubitRDM"],
    "schedules.bounds": [
        "anticommuting_bound",
        "clique_bound",
        "commuting_clique_bound",
        "pairing_bound",
        "preparation_bound",
        "word_bound",
    ],
    "states.conversions": ["StateLike"],
    "states.gaussian": ["GaussianState"],
    "states.sector": ["SectorState"],
    "strategies.random.joint_bounds": ["joint_visibility", "joint_samples"],
    "strategies.options": ["PlanOptions"],
    "strategies.registry": ["StrategyName"],
    "workflows.collecting": ["collect", "fetch"],
    "workflows.comparing": ["Comparison", "ComparisonRow", "compare"],
    "workflows.estimating": ["CountsLike", "as_counts", "estimate"],
    "workflows.importing": ["import_measurements"],
    "workflows.inputs": ["TargetLike"],
    "workflows.planning": ["plan"],
    "workflows.plots": ["plot_comparison", "plot_rdm", "plot_schedule"],
    "workflows.stages.reallocating": ["reallocate"],
    "workflows.result_file": ["save_result"],
    "workflows.running": ["Run", "run"],
    "workflows.scheduling": ["Schedule", "schedule"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}


def __dir__() -> list[str]:
    return [*_HOMES, "__version__"]


if not TYPE_CHECKING:  # hidden from type checkers, which would otherwise accept any name
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'fermiscope' has no attribute {name!r}")
        globals()[name] = getattr(import_module(f"fermiscope.{_HOMES[name]}"), name)
        return globals()[name]
