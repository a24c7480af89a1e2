"""Imports go one way, down the list that docs/contributing.md gives."""

import ast
from pathlib import Path

import demand_bids

ORDER = (
    *("errors", "log", "settings", "files", "execution", "spaces", "dataset", "preparation"),
    *("decomposition", "networks", "derivatives", "group", "reference", "reports", "workflows"),
    *("api", "simulation", "cli", "__main__"),
)
PACKAGE = Path(demand_bids.__file__).parent


def imported_parts(path):
    """The package's top-level modules that a file imports, inside its functions too."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            for alias in node.names:
                first, *rest = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
                if first == "demand_bids" and rest and rest[0] != "__version__":
                    yield rest[0]


def test_each_part_imports_only_those_before_it():
    upward = [
        f"{path.relative_to(PACKAGE)} imports {other}"
        for path in PACKAGE.rglob("*.py")
        if (own := path.relative_to(PACKAGE).with_suffix("").parts[0]) != "__init__"
        for other in imported_parts(path)
        if other not in ORDER[: ORDER.index(own) + 1]
    ]
    assert not upward
