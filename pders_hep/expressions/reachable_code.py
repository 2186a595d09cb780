"""The source and the constants that a function of the user's files may use, from which its digest is made."""

import ast
import os
from collections.abc import Iterator, Mapping
from dataclasses import is_dataclass
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

_CONSTANTS = "__pders_hep_constants__"  # among a module's globals: what they held once it had run


def _constants_in(value: Any, depth: int = 8) -> Any:
    """Return the numbers and words in plain data, or in another of the user's modules. Paths may move, and stay out."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, int | float) or (isinstance(value, str) and not {"/", os.sep} & set(value)):
        return value
    if isinstance(value, ModuleType | FunctionType):
        return (vars(value) if isinstance(value, ModuleType) else value.__globals__).get(_CONSTANTS)
    if isinstance(value, SimpleNamespace) or (is_dataclass(value) and hasattr(value, "__dict__")):
        value = None if isinstance(value, type) else vars(value)
    if depth and isinstance(value, dict):
        return [_constants_in(item, depth - 1) for _, item in sorted(value.items(), key=lambda pair: str(pair[0]))]
    if depth and isinstance(value, list | tuple):  # words may have the order of a set, which each process draws anew
        return [_constants_in(item, depth - 1) for item in value if not isinstance(item, str)]
    return None


def note_constants(module: ModuleType) -> None:
    """Keep the constants of a module that has just run, since calls may fill caches."""
    vars(module)[_CONSTANTS] = {key: _constants_in(own) for key, own in vars(module).items() if key[:2] != "__"}


def _among(constants: Any, names: set[str]) -> Any:
    """Keep only these names of each module in what ``_constants_in`` returned. Modules are its only mappings."""
    if isinstance(constants, dict):
        return {name: _among(own, names) for name, own in constants.items() if name in names}
    return [_among(own, names) for own in constants] if isinstance(constants, list) else constants


def _names_in_functions(statements: list[ast.stmt]) -> set[str]:
    """Return the names and attributes that the functions and classes among these statements mention."""
    kinds = ast.FunctionDef, ast.ClassDef, ast.Lambda
    definitions = (node for own in statements for node in ast.walk(own) if isinstance(node, kinds))
    nodes = [node for own in definitions for node in ast.walk(own) if isinstance(node, ast.Name | ast.Attribute)]
    return {node.id if isinstance(node, ast.Name) else node.attr for node in nodes}


def _statements(text: str) -> list[ast.stmt]:
    """Parse a module, without what cannot change a result: docstrings, and the block for running it as a script."""
    module = ast.parse(text)
    for node in ast.walk(module):
        if isinstance(node, ast.Module | ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node) is not None:
            del node.body[0]
    as_script = "__name__ == '__main__'"
    return [
        own for own in module.body if not isinstance(own, ast.If) or own.orelse or ast.unparse(own.test) != as_script
    ]


def _used_statements(text: str, name: str) -> Iterator[ast.stmt]:
    """Yield a module's statements, without the functions and classes that ``name`` cannot reach."""
    statements = _statements(text)
    definitions = {own: own.name for own in statements if isinstance(own, ast.FunctionDef | ast.ClassDef)}
    used, names = {own for own in statements if own not in definitions}, {name}
    while True:
        names |= {node.id for own in used for node in ast.walk(own) if isinstance(node, ast.Name)}
        if not (more := {own for own, defined in definitions.items() if defined in names} - used):
            yield from (own for own in statements if own in used)
            return
        used |= more


def traits_of(function: str, home: str, texts: Mapping[str, str], module: ModuleType) -> list[str]:
    """Return what a function of the ``module`` called ``home`` may use. ``texts`` are the user's modules, by name."""
    others = [own for name in sorted(texts) if name != home for own in _statements(texts[name])]
    used = list(_used_statements(texts[home], function))
    names = {function} | _names_in_functions(used)
    constants, mentioned = getattr(module, _CONSTANTS), names | _names_in_functions(others)
    named = [(name, _among(constants[name], mentioned)) for name in sorted(names & constants.keys())]
    return [function, *map(ast.unparse, [*used, *others]), repr(named)]
