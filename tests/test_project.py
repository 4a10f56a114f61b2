"""The architecture and the manual, kept true."""

import ast
import doctest
import importlib
import json
import re
import runpy
import shlex
from graphlib import TopologicalSorter
from pathlib import Path

import numpy as np
import pytest
from markdown.extensions.toc import slugify
from pyscf import gto, scf

import fermiscope as fs
from fermiscope.cli import main

ROOT = Path(__file__).parents[1]
SOURCE = Path(fs.__file__).parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = json.loads((SOURCE / "examples/index.json").read_text())
LAYERS = [
    "base",
    "schedules",
    "operators",
    "settings",
    "solving",
    "plans",
    "circuits",
    "states",
    "noise",
    "strategies",
    "mitigation",
    "formats",
    "adapters",
    "diagnostics",
    "estimation",
    "execution",
    "workflows",
    "toolkits",
    "cli",
]


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom | ast.Import):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            for name in [node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names]:
                if name.partition(".")[0] == "fermiscope":
                    yield [*name.split("."), "cli"][1]  # the package itself is above every layer but the last


def test_each_package_imports_only_from_those_before_it():
    assert {path.parent.name for path in SOURCE.glob("*/__init__.py")} == set(LAYERS)
    for place, layer in enumerate(LAYERS):
        for path in (SOURCE / layer).rglob("*.py"):
            used = set(imported_layers(path))
            assert used <= set(LAYERS[: place + 1]), path
            assert "strategies" not in used or layer in ("strategies", "mitigation", "workflows", "toolkits", "cli"), (
                path
            )


def test_no_files_import_each_other():
    modules = {".".join(path.relative_to(SOURCE.parent).with_suffix("").parts): path for path in SOURCE.rglob("*.py")}
    imports = {}
    for name, path in modules.items():
        statements = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        named = {
            each for node in statements for alias in node.names for each in (node.module, f"{node.module}.{alias.name}")
        }
        imports[name] = named & modules.keys()
    TopologicalSorter(imports).prepare()


def test_docstring_examples():
    ran = 0
    for path in SOURCE.rglob("*.py"):
        if ">>>" in path.read_text():
            module = importlib.import_module(".".join(path.relative_to(SOURCE.parent).with_suffix("").parts))
            failed, attempted = doctest.testmod(module, extraglobs={"FermionRDM": fs.FermionRDM})
            assert not failed, path
            ran += attempted
    assert ran > 5


def blocks(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_the_examples_of_each_page_run(page, tmp_path, monkeypatch):
    """Python blocks share their names, and `sh` blocks are fermiscope commands."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), names)
        for words in (
            filter(None, (shlex.split(line, comments=True) for line in code.replace("\\\n", "").splitlines()))
            if language == "sh"
            else ()
        ):
            assert words[0] == "fermiscope" and main(words[1:]) == 0, words


def anchors(page):
    """The site's build checks these too, but README.md is not in the site."""
    return {slugify(heading, "-") for heading in re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)}


def test_links_and_references_in_the_manual_exist():
    for page in PAGES:
        text = page.read_text()
        for link, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)", text):
            assert (page.parent / link).exists(), (page, link)
            assert not anchor or anchor in anchors(page.parent / link), (page, link, anchor)
        for file, name in re.findall(r"`([\w/]+\.py)(?:::(\w+))?`", text):
            found = [path for path in (SOURCE / file, ROOT / "tests" / file, ROOT / file) if path.exists()]
            assert found and (not name or re.search(rf"(def|class) {name}\b", found[0].read_text())), (page, file, name)


def test_type_checkers_see_the_same_public_names():
    tree = ast.parse((SOURCE / "__init__.py").read_text())
    declared = {node.asname for node in ast.walk(tree) if isinstance(node, ast.alias) and node.asname}
    assert declared == set(fs.__all__)


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_manual_gives_each_example_s_geometry_and_basis(name):
    row = re.search(rf"^\| `{name}` \|(.*)\|$", (ROOT / "docs/inputs.md").read_text(), re.MULTILINE)[1]
    atoms, basis, orbitals, electrons, energy = (cell.strip(" `") for cell in row.split("|"))
    alpha, beta = map(int, electrons.split(","))
    mean_field = scf.RHF(gto.M(atom=atoms, basis=basis, spin=alpha - beta, verbose=0)).run()
    core = mean_field.mo_coeff.T @ mean_field.get_hcore() @ mean_field.mo_coeff

    bundled = fs.example(name)
    assert (bundled.orbitals, bundled.electrons) == (int(orbitals), (alpha, beta))
    assert bundled.constant == pytest.approx(mean_field.energy_nuc(), abs=1e-8)
    # Degenerate orbitals may differ by a rotation, which leaves these alone.
    assert np.linalg.eigvalsh(bundled.one_body) == pytest.approx(np.linalg.eigvalsh(core), abs=1e-8)
    assert np.diag(bundled.one_body) == pytest.approx(np.diag(core), abs=1e-3)
    assert float(energy.replace("−", "-")) == pytest.approx(EXAMPLES[name]["fci_energy"], abs=1e-6)


def test_orbital_optimisation_and_a_dipole_from_a_measured_rdm():
    found = runpy.run_path(ROOT / "examples/orbitals_from_rdm.py")["main"]()
    assert abs(found["dipole"].value - found["exact dipole"]) < 4 * found["dipole"].std_error
    assert (
        abs(found["optimised"].value - found["CASSCF"])
        < 4 * found["optimised"].std_error + 2e-4
        < found["CASCI"] - found["CASSCF"]
    )
