"""Every package that is imported is declared, with a lowest version, and not left to come with another."""

import ast
import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parent.parent
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))

REQUIRED = PYPROJECT["project"]["dependencies"]
OPTIONAL = [each for extra in PYPROJECT["project"]["optional-dependencies"].values() for each in extra]
FOR_DEVELOPERS = [each for each in PYPROJECT["dependency-groups"]["dev"] if not each.startswith("bayesgeo")]

MODULE_NAMES = {"python-dateutil": "dateutil"}
"""The packages that are not imported under their own name."""


def modules_of(requirements):
    names = [re.match(r"[\w.-]+", requirement)[0] for requirement in requirements]
    return {MODULE_NAMES.get(name, name.replace("-", "_")) for name in names}


def names_imported_by(node):
    match node:
        case ast.Import(names=aliases):
            return [alias.name for alias in aliases]
        case ast.ImportFrom(module=name, level=0) | ast.Call(func=ast.Name(id="need"), args=[ast.Constant(name), *_]):
            return [name]
    return []


def foreign_imports(folder, nodes_of=ast.walk):
    """Each module from outside the project and the standard library, with a file that imports it."""
    helpers = {file.stem for path in ("tests", "benchmarks") for file in (ROOT / path).rglob("*.py")}
    own = {"bayesgeo"} if folder == "bayesgeo" else {"bayesgeo", "case_studies", *helpers}
    found = {}
    for file in (ROOT / folder).rglob("*.py"):
        for node in nodes_of(ast.parse(file.read_bytes())):
            found |= {name.partition(".")[0]: file.name for name in names_imported_by(node)}
    return {module: file for module, file in found.items() if module not in own | sys.stdlib_module_names}


def undeclared(imports, requirements):
    return {module: file for module, file in imports.items() if module not in modules_of(requirements)}


def test_the_package_declares_what_it_imports():
    imports = foreign_imports("bayesgeo")
    assert {"numpy", "arviz_stats", "distributed"} <= imports.keys()
    assert not undeclared(imports, REQUIRED + OPTIONAL)


def test_no_module_needs_an_extra_to_be_imported():
    assert not undeclared(foreign_imports("bayesgeo", lambda module: module.body), REQUIRED)


def test_the_tests_declare_what_they_import():
    assert not undeclared(foreign_imports("tests"), REQUIRED + OPTIONAL + FOR_DEVELOPERS)


def test_every_requirement_has_a_lowest_version():
    assert [requirement for requirement in REQUIRED + OPTIONAL + FOR_DEVELOPERS if ">=" not in requirement] == []
