"""A number that tunes the engine has a name and a reason. Only those of a formula stand inline."""

import ast
from pathlib import Path

ENGINE = Path(__file__).parents[2] / "pyinla_lite" / "engine"
# The functions whose other numbers are the coefficients of the formula that they compute.
FORMULAS = {"cumulants", "quantiles", "convergence", "_normal_scores", "_propose", "_skewness_term"}


def is_number(node):
    return isinstance(node, ast.Constant) and type(node.value) in (int, float)


def is_plain(value):
    """Small counts, a half, and the guards against rounding and overflow."""
    return value in (0, 1, 2, 3, 0.5) or not 1e-6 < value < 1e100


def faults(source):
    lines = source.splitlines()

    def visit(node, scope):
        if is_number(node) and not is_plain(node.value) and scope not in FORMULAS:
            yield f"{node.lineno}: {node.value} has no name"
        for child in ast.iter_child_nodes(node):
            yield from visit(child, getattr(child, "name", scope))

    for node in ast.parse(source).body:
        explained = "  # " in lines[node.lineno - 1] or lines[node.lineno - 2].startswith("#")
        if not isinstance(node, ast.Assign):
            yield from visit(node, getattr(node, "name", ""))
        elif not explained and any(map(is_number, ast.walk(node))):
            yield f"{node.lineno}: no reason is given"


def test_bare_numbers_and_bare_names_are_seen():
    source = "A = 7  # Why.\nB = 8\n# Why.\nC = 9\ndef f(x):\n    return 2 * x / (x + 1e-300) < 0.3"
    assert list(faults(source)) == ["2: no reason is given", "6: 0.3 has no name"]


def test_every_tuning_number_has_a_name_and_a_reason():
    found = {path.name: list(faults(path.read_text(encoding="utf-8"))) for path in ENGINE.rglob("*.py")}
    assert {name: own for name, own in found.items() if own} == {}
