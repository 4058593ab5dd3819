"""Imports point only backwards along the layers, and importing the package stays quick."""

import ast
import graphlib
import re
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "pyinla_lite"
# Those on one line may not import one another.
LAYERS = [
    "contexts memory",
    "errors arrays progress",
    "keywords linalg",
    "contracts ids",
    "files",
    "graph",
    "model",
    "engine",
    "posterior",
    "checks outputs",
    "plots storage",
    "fitting",
    "report",
    "study",
    "mapping",
    "cli",
    "__init__ __main__",
]
RANK = {layer: rank for rank, line in enumerate(LAYERS) for layer in line.split()}
ENGINE = [
    "quadrature marginals threads result scores",
    "latent",
    "theta",
    "estimation mcmc sandwich",
    "scoring weighted",
]
SLOW = """
    libpysal geopandas shapely pyproj rasterio matplotlib scipy.stats openpyxl xarray joblib tqdm distributed sksparse
"""


def imported(source, package):
    """The full name of all that a module imports, within functions too."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from (f"{module}.{alias.name}" for alias in node.names)


def top(name):
    """The layer of a top-level module. `priors` only gives model/priors.py its public address."""
    return {"priors": "model"}.get(name, name)


def layer_of(name):
    first = top([*name.split("."), "__init__"][1])
    return first if first in RANK else "__init__"


@pytest.fixture(scope="module")
def imports():
    """(layer, file, imported name) throughout the package."""
    found = []
    for path in [*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.pyi")]:
        file = path.relative_to(PACKAGE)
        names = imported(path.read_text(encoding="utf-8"), ".".join([PACKAGE.name, *file.parts[:-1]]))
        found += [(top(Path(file.parts[0]).stem), file.as_posix(), name) for name in names]
    return found


def test_every_form_of_import_is_seen():
    source = "import pyinla_lite\nfrom .. import cli, fit\ndef f():\n    from ..model.hyper import Scale"
    assert [layer_of(name) for name in imported(source, "pyinla_lite.engine")] == [
        "__init__",
        "cli",
        "__init__",
        "model",
    ]


def test_every_module_has_a_layer(imports):
    assert {layer for layer, _, _ in imports} == set(RANK)


def test_imports_point_only_backwards(imports):
    own = [(layer, file, name) for layer, file, name in imports if name.split(".")[0] == PACKAGE.name]
    forwards = {
        (file, name) for layer, file, name in own if layer_of(name) != layer and RANK[layer_of(name)] >= RANK[layer]
    }
    assert forwards == set()


def circle_in(imports):
    """Modules that import one another in a circle, if there are any. A package stands for its `__init__`."""
    modules = {file: ".".join([PACKAGE.name, *Path(file).with_suffix("").parts]) for _, file, _ in imports}
    modules = {file: module.removesuffix(".__init__") for file, module in modules.items()}
    needs = {module: set() for module in modules.values()}
    for _, file, name in imports:
        needs[modules[file]] |= {name if name in needs else name.rpartition(".")[0]} & set(needs)
    try:
        graphlib.TopologicalSorter(needs).prepare()
    except graphlib.CycleError as error:
        return set(error.args[1])
    return set()


def test_no_modules_import_one_another_in_a_circle(imports):
    # Each registry imports, by name, what the package exports from the folder beside it.
    exported = [name for _, file, name in imports if file == "__init__.pyi" and ".named." in name]
    by_name = [("model", f"model/{name.split('.')[2]}/registry.py", name) for name in exported]
    assert circle_in(imports + by_name) == set()


def test_a_circle_is_found(imports):
    backwards = ("graph", "graph/writing.py", "pyinla_lite.graph.graph.Graph")
    assert {"pyinla_lite.graph.writing", "pyinla_lite.graph.graph"} == circle_in([*imports, backwards])


def test_the_engine_sees_arrays_only(imports):
    allowed = {"contexts", "errors", "arrays", "linalg", "contracts", "engine"}
    for layer, file, name in imports:
        if layer in allowed:
            assert name.split(".")[0] not in ("pandas", "formulaic"), file
            assert name.split(".")[0] != PACKAGE.name or layer_of(name) in allowed, (file, name)


def test_the_parts_of_the_engine_import_only_earlier_ones(imports):
    rank = {part: rank for rank, line in enumerate(ENGINE) for part in line.split()}
    for layer, file, name in imports:
        if layer == "engine" and name.startswith("pyinla_lite.engine."):
            own, other = Path(Path(file).parts[1]).stem, name.split(".")[2]
            assert own == other or rank[other] < rank[own] or rank[own] == rank[other] == 0, (file, name)


def loaded_by(code):
    command = [sys.executable, "-c", f"import sys, pyinla_lite as il; {code}; print(*sys.modules)"]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stdout.split())


def test_the_package_and_the_list_of_commands_load_no_numerical_library():
    loaded = loaded_by("dir(il); from pyinla_lite.cli.main import main; main([])")
    assert {"numpy", "pandas", "scipy", "formulaic"} & loaded == set()


def test_the_public_names_load_no_slow_library():
    loaded = loaded_by("from pyinla_lite import *")
    assert "pyinla_lite.fitting.fit" in loaded
    assert set(SLOW.split()) & loaded == set()


def test_a_plain_fit_loads_only_its_own_layers():
    loaded = loaded_by("import pandas; print(il.fit('y ~ 1', pandas.DataFrame({'y': [1, 4, 2]}), 'poisson'))")
    unused = ("plots", "storage", "report", "fitting.many", "outputs.survival")
    assert {f"pyinla_lite.{name}" for name in unused} & loaded == set()


def test_the_account_of_one_fit_uses_the_codes_own_names():
    page = (PACKAGE.parent / "docs" / "architecture.md").read_text(encoding="utf-8")
    named = set(re.findall(r"`(\w+)`", page.partition("## One fit")[2].partition("## Layers")[0]))
    source = "\n".join(path.read_text(encoding="utf-8") for path in PACKAGE.rglob("*.py"))
    assert len(named) > 40
    assert named - set(re.findall(r"(?:def|class) (\w+)", source)) == set()
