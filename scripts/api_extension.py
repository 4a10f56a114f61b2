"""What mkdocstrings cannot read from the source: the options that a decorator adds, and which members are internal.

mkdocs.yml loads this as an extension of Griffe, the library with which mkdocstrings reads the package.
"""

import inspect
import re

import griffe

import fermiscope as fs

# The other classes come from a function, so the reference does not show their constructors.
BUILT_BY_USERS = {
    "Device",
    "Estimator",
    "FermionRDM",
    "GaussianState",
    "MajoranaSum",
    "MolecularHamiltonian",
    "MolecularRDM",
    "PauliSum",
    "PySCFSolver",
    "QubitRDM",
    "SectorState",
    "Symmetries",
}
# Documented for those who work on the package, and free to change.
INTERNAL = {"by_circuit", "stages", "fock", "needed", "rotated", "padded", "expectations", "from_bits", "from_products"}
INTERNAL |= {"scales"}
# For PySCF to call.
INTERNAL |= {"kernel", "approx_kernel", "make_rdm1", "make_rdm12", "spin_square", "nevpt_intermediate"}
INTERNAL |= {"make_rdm1s", "dump_flags", "copy"}


class PublicSurface(griffe.Extension):
    def on_package(self, *, pkg, **_):
        options = pkg["PlanOptions"]
        for name in fs.__all__:
            entry = pkg[name].final_target
            if hasattr(getattr(fs, name), "__signature__"):
                spell_out_options(entry, getattr(fs, name), options)
            if entry.is_function:
                spell_out_private_defaults(entry, getattr(fs, name))
            if entry.is_class and name not in BUILT_BY_USERS:
                for kind in [entry, *entry.mro()]:
                    kind.members.pop("__init__", None)
            for part in [entry, *entry.all_members.values()]:
                if part.name in INTERNAL:
                    part.docstring = None  # mkdocstrings leaves out what has none
                if part.docstring:
                    part.docstring.value = as_markdown(part.docstring.value)


def as_markdown(docstring):
    """A paragraph of `>>>` examples becomes a code block, and the name of a page becomes a link to it."""
    fenced = re.sub(r"(?ms)(?<=\n\n)(>>> .*?)(?=\n\n|\Z)", r"```pycon\n\1\n```", docstring)
    return re.sub(r"\bdocs/([\w/-]+\.md)", r"[\1](\1)", fenced)


def spell_out_private_defaults(entry, function):
    for parameter in entry.parameters:
        if str(parameter.default).startswith("_"):
            parameter.default = repr(inspect.signature(function).parameters[parameter.name].default)


def spell_out_options(entry, function, options):
    """Show the keywords that `takes_plan_options` gave a function: all for `plan`, else those with other defaults."""
    of_plan = inspect.signature(fs.plan).parameters
    *parameters, rest = entry.parameters
    for name, parameter in inspect.signature(function).parameters.items():
        if name in options.members and (function is fs.plan or parameter.default != of_plan[name].default):
            hint = options[name].annotation.slice.elements[0]  # of Annotated[hint, Option(...)]
            kind = griffe.ParameterKind.keyword_only
            parameters.append(griffe.Parameter(name, annotation=hint, kind=kind, default=repr(parameter.default)))
    if function is not fs.plan:
        parameters.append(rest)
    entry.parameters = griffe.Parameters(*parameters)
    entry.docstring.value = inspect.getdoc(function)
