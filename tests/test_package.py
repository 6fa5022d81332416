"""The package as a whole: its layers, its public names, and what importing it costs."""

import ast
import importlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

import phsys

ROOT = Path(phsys.__file__).parent
LAYERS = [
    {"__main__"},
    {"cli"},
    {"rf", "io", "plot"},
    {"examples"},
    {"models"},
    {"solvers"},
    {"metrics"},
    {"results", "inputs", "files", "alerts"},
    {"errors"},
    {"numerics"},
]
DEPTH = {part: depth for depth, parts in enumerate(LAYERS) for part in parts}


def imported_parts(path):
    """The top-level parts of phsys that a file imports at run time."""
    package = path.relative_to(ROOT).parts[:-1]
    tree = ast.parse(path.read_text(encoding="utf-8"))
    tree.body = [
        node for node in tree.body if "TYPE_CHECKING" not in ast.unparse(getattr(node, "test", ast.Pass()))
    ]
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level > len(package):
            yield from [node.module.split(".")[0]] if node.module else (alias.name for alias in node.names)


def test_imports_point_down():
    seen = set()
    for path in ROOT.rglob("*.py"):
        if path != ROOT / "__init__.py":
            part = path.relative_to(ROOT).parts[0].removesuffix(".py")
            seen |= {(part, other) for other in imported_parts(path) if other != "__version__"}
    assert ("models", "solvers") in seen
    assert [(part, other) for part, other in seen if DEPTH[other] <= DEPTH[part]] == []


@pytest.mark.parametrize("module", ["phsys", "phsys.solvers", "phsys.rf", "phsys.examples"])
def test_every_public_name_is_documented(module):
    reference = (Path(__file__).parents[1] / "docs" / "api.rst").read_text(encoding="utf-8")
    module = importlib.import_module(module)
    for name in module.__all__:
        member = getattr(module, name)
        assert member.__doc__
        assert not member.__doc__.startswith(f"{name}(")  # what a dataclass writes for itself
        assert module is not phsys or f" {name}" in reference or f"automodule:: phsys.{name}" in reference


def test_functions_take_a_system_first():
    assert list(inspect.signature(phsys.nearest_br).parameters)[:3] == ["sys", "solver", "metric"]


def test_heavy_libraries_load_on_first_use():
    code = "import sys, phsys.rf; phsys.examples.small_system().nearest_br(); "
    code += "print({'cvxpy', 'skrf'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
