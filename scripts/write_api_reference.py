"""Write docs/api.md from the docstrings of the public names. A test fails while it is out of date."""

import inspect
import re
from functools import cached_property
from pathlib import Path
from textwrap import indent
from typing import is_typeddict

import fermiscope as fs

SECTIONS = {
    "The steps": "plan collect fetch estimate run reallocate compare schedule iter_circuits export_circuits",
    "Targets": "MolecularHamiltonian MajoranaSum PauliSum FermionRDM QubitRDM MolecularRDM Observables Symmetries",
    "Making targets": "as_observable example",
    "With PySCF": "PySCFSolver dipole_moment electron_number spin_squared nuclear_forces",
    "With Qiskit": "Estimator",
    "States and devices": "SectorState GaussianState Device",
    "Plans and counts": "Plan Counts Schedule Run Comparison ComparisonRow",
    "Results": "Estimate Estimates ArrayEstimate FermionRDMs QubitRDMs MolecularRDMs Tensor ProjectedRDM",
    "Reading Hamiltonians": "read_hamiltonian read_fcidump read_pauli_sum read_geometry",
    "Saved work": "save_plan load_plan save_counts load_counts as_counts import_measurements save_result",
    "Lower bounds": "pairing_bound commuting_clique_bound preparation_bound anticommuting_bound word_bound",
    "Shadows": "shadow_norm shadow_samples",
    "Plots": "plot_comparison plot_schedule plot_rdm",
    "Errors": "FermiscopeError UnreachableError UnsavedCountsError",
    "Warnings and progress": "FermiscopeWarning SectorWarning SlipWarning on_progress",
}
# These have no docstring of their own.
TYPES = {
    "TargetLike": "What `plan` takes as its target.",
    "ObservableLike": "What `as_observable` takes.",
    "StateLike": "What `collect` takes as its state.",
    "CountsLike": "What `as_counts` takes.",
    "DeviceLike": "What `plan` takes as its device.",
    "StrategyName": "The name of a strategy.",
    "PlanOptions": "The keywords of `plan`, as the type of a dictionary of them.",
}
BUILT_BY_USERS = {
    "MolecularHamiltonian",
    "MajoranaSum",
    "PauliSum",
    "FermionRDM",
    "QubitRDM",
    "MolecularRDM",
    "Symmetries",
    "SectorState",
    "GaussianState",
    "Device",
    "PySCFSolver",
    "Estimator",
}
# Documented for those who work on the package, and free to change.
INTERNAL = {"by_circuit", "stages", "fock", "needed", "rotated", "padded", "expectations", "from_bits", "from_products"}
# For PySCF to call.
INTERNAL |= {"kernel", "approx_kernel", "make_rdm1", "make_rdm12", "spin_square", "nevpt_intermediate"}


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    bare = [parameter.replace(annotation=parameter.empty) for parameter in parameters if parameter.name != "self"]
    return str(inspect.Signature(bare))


def members(kind):
    """A class's public methods and properties: those with a docstring, from this package."""
    for name, member in inspect.getmembers(kind):
        function = member
        if isinstance(member, property):
            function = member.fget
        elif isinstance(member, cached_property):
            function = member.func
        is_ours = inspect.isroutine(function) and (getattr(function, "__module__", None) or "").startswith("fermiscope")
        if is_ours and not name.startswith("_") and name not in INTERNAL and inspect.getdoc(member):
            yield name, member


def entries(section):
    """The names and descriptions in the body of an Args or Attributes section."""
    lines = re.sub(r"\n {8,}", " ", section).splitlines()
    return dict(map(str.strip, line.split(":", 1)) for line in lines)


def paragraphs(docstring):
    """As Markdown: argument sections become lists, and examples become code."""
    for paragraph in docstring.split("\n\n"):
        title, _, body = paragraph.partition("\n")
        if title in ("Args:", "Attributes:"):
            yield "\n".join(f"- `{name}`: {text}" for name, text in entries(body).items())
        elif title in ("Returns:", "Yields:", "Raises:"):
            yield f"*{title}* {' '.join(body.split())}"
        elif title.startswith(">>>"):
            yield f"```pycon\n{paragraph}\n```"
        else:
            yield paragraph


def member_entry(name, member):
    called = signature(member) if callable(member) else ""
    summary, *rest = paragraphs(inspect.getdoc(member))
    lines = [f"- `.{name}{called}`: {' '.join(summary.split())}"]
    for paragraph in rest:
        if not paragraph.startswith("```"):
            item = paragraph if paragraph.startswith("- ") else f"- {' '.join(paragraph.split())}"
            lines.append(indent(item, "  "))
    return "\n".join(lines)


def entry(name):
    thing = getattr(fs, name)
    parts = [f"### `{name}`"]
    if inspect.isfunction(thing) or name in BUILT_BY_USERS:
        parts.append(f"`{name}{signature(thing)}`")
    parts += paragraphs(inspect.getdoc(thing))
    if inspect.isclass(thing) and not is_typeddict(thing):
        parts.append("\n".join(member_entry(*member) for member in members(thing)))
    return "\n\n".join(filter(None, parts))


def reference():
    listed = [name for names in SECTIONS.values() for name in names.split()] + list(TYPES)
    assert sorted(listed) == fs.__all__, f"each public name needs one section: {set(listed) ^ set(fs.__all__)}"
    parts = [
        "# API reference",
        "Everything here is imported from `fermiscope`, and keeps working in later releases. Submodules, and\n"
        "methods that are not listed, are internal. `python scripts/write_api_reference.py` writes this page.",
    ]
    for title, names in SECTIONS.items():
        parts += [f"## {title}", *map(entry, names.split())]
    parts += [
        "## Types",
        "For annotations. `plan`, `run` and `estimate` are typed by their target, as in `Plan[Estimate]`.",
        "\n".join(f"- `{name}`: {text}" for name, text in TYPES.items()),
    ]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    (Path(__file__).parents[1] / "docs/api.md").write_text(reference())
