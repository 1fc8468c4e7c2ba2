"""Find the source files that a compiled function can depend on, by following imports."""

from __future__ import annotations

import ast
import functools
import importlib.util
from collections.abc import Iterator
from pathlib import Path


def source_closure(source: Path, package: Path) -> set[Path]:
    """Return `source` and every module of the package that it imports, directly or not.

    Args:
        source: A Python file. It may lie outside the package.
        package: The folder of the top-level package. Other packages are not followed.
    """
    found = {source}
    pending = [source]
    while pending:
        new = _direct_imports(pending.pop(), package) - found
        found |= new
        pending += new
    return found


@functools.cache
def _direct_imports(source: Path, package: Path) -> frozenset[Path]:
    """Return the package's files that `source` imports, inside functions too."""
    found: list[Path | None] = []
    for statement in _statements(ast.parse(source.read_bytes())):
        if isinstance(statement, ast.Import):
            found += [_file_of(alias.name, package) for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            module = _absolute_name(statement, source, package)
            # `from a import b` names either the module a.b, or something that `a` defines.
            found += [
                _file_of(f"{module}.{alias.name}", package) or _file_of(module, package)
                for alias in statement.names
            ]
    return frozenset(filter(None, found))


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    """Walk the tree but skip expressions, which hold no imports and are most of the work."""
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            yield child
            yield from _statements(child)


def _absolute_name(statement: ast.ImportFrom, source: Path, package: Path) -> str:
    """Return the dotted name after `from`, or "" for a relative import outside the package."""
    if not statement.level:
        return statement.module or ""
    if not source.is_relative_to(package):
        return ""
    parent = ".".join(source.parent.relative_to(package.parent).parts)
    return importlib.util.resolve_name("." * statement.level + (statement.module or ""), parent)


def _file_of(module: str, package: Path) -> Path | None:
    """Return the file of a dotted name, or None if it is no module of the package."""
    top, *rest = module.split(".")
    if top != package.name:
        return None
    path = package.joinpath(*rest)
    return next(filter(Path.is_file, (path / "__init__.py", path.with_suffix(".py"))), None)
