"""Write docs/api.md from the docstrings of the public names. A test fails while it is out of date."""

import inspect
from dataclasses import is_dataclass
from pathlib import Path

import fermiscope as fs

SECTIONS = {
    "The steps": "plan collect estimate run reallocate compare schedule iter_circuits export_circuits",
    "Targets": "MolecularHamiltonian MajoranaSum PauliSum FermionRDM QubitRDM Symmetries as_observable example",
    "States": "SectorState GaussianState",
    "Plans and counts": "Plan Counts Schedule Run Comparison ComparisonRow",
    "Results": "Estimate FermionRDMs QubitRDMs Tensor ProjectedRDM",
    "Reading Hamiltonians": "read_hamiltonian read_fcidump read_pauli_sum read_geometry",
    "Saved work": "save_plan load_plan save_counts load_counts as_counts save_result",
    "Lower bounds": "pairing_bound commuting_clique_bound preparation_bound anticommuting_bound word_bound",
    "Shadows": "shadow_norm shadow_samples",
    "Plots": "plot_comparison plot_schedule plot_rdm",
    "Errors and progress": "FermiscopeError UnsavedCountsError FermiscopeWarning on_progress",
}
# Documented for those who work on the package, and free to change.
INTERNAL = {"by_circuit", "stages", "fock", "needed", "rotated", "padded", "expectations", "from_bits", "from_products"}


def signature(function):
    parameters = [
        p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values() if p.name != "self"
    ]
    return str(inspect.Signature(parameters))


def prose(docstring):
    """As Markdown: argument sections become lists, and examples become code."""
    paragraphs = []
    for paragraph in (docstring or "").split("\n\n"):
        title, _, rest = paragraph.partition("\n")
        if title in ("Args:", "Attributes:"):
            entries = rest.replace("\n        ", " ").split("\n")
            paragraph = "\n".join("- `{}`:{}".format(*entry.strip().split(":", 1)) for entry in entries)
        paragraphs.append(f"```pycon\n{paragraph}\n```" if title.startswith(">>>") else paragraph)
    return "\n\n".join(paragraphs)


def entry(name):
    thing = getattr(fs, name)
    is_built_by_users = inspect.isfunction(thing) or (
        is_dataclass(thing) and name in SECTIONS["Targets"] + SECTIONS["States"]
    )
    lines = [f"### `{name}`", is_built_by_users and f"`{name}{signature(thing)}`", prose(inspect.getdoc(thing))]
    members = []
    for member, value in (
        inspect.getmembers(thing) if inspect.isclass(thing) and not issubclass(thing, Exception | tuple) else ()
    ):
        is_documented = member not in INTERNAL and (callable(value) or hasattr(value, "__get__"))
        if (
            not member.startswith("_")
            and is_documented
            and not isinstance(value, type)
            and (text := inspect.getdoc(value))
        ):
            called = signature(value) if callable(value) else ""
            members.append(f"- `.{member}{called}`: {' '.join(text.partition('>>>')[0].split())}")
    return "\n\n".join(filter(None, [*lines, "\n".join(members)]))


def reference():
    listed = [name for names in SECTIONS.values() for name in names.split()]
    assert sorted(listed) == fs.__all__, set(listed) ^ set(fs.__all__)
    parts = [
        "# API reference",
        "Everything here is imported from `fermiscope`, and keeps working in later releases. Submodules, and\n"
        "methods that are not listed, are internal. `python scripts/write_api_reference.py` writes this page.",
    ]
    for title, names in SECTIONS.items():
        parts += [f"## {title}", *map(entry, names.split())]
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    (Path(__file__).parents[1] / "docs/api.md").write_text(reference())
