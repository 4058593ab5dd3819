"""The effects and families are those that the package exports, so one line in `__init__.pyi` adds one."""

import ast
import re
from importlib import import_module, resources
from typing import Any


def exported_from(folder: str) -> dict[str, Any]:
    """By public name, what the package exports from the modules in a folder such as "model.effects.named"."""
    lines = ast.parse((resources.files("pyinla_lite") / "__init__.pyi").read_text(encoding="utf-8")).body
    return {
        alias.name: getattr(import_module(f"pyinla_lite.{line.module}"), alias.name)
        for line in lines
        if isinstance(line, ast.ImportFrom) and (line.module or "").startswith(f"{folder}.")
        for alias in line.names
    }


def snake_case(name: str) -> str:
    """LogNormal as log_normal, and BYM2 as bym2."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()
