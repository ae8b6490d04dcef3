import ast
from pathlib import Path

ROOT = Path(__file__).parents[1]
PICKLERS = {"pickle", "joblib", "shelve"}


def imports(folder):
    """Of the files that mention a pickler."""
    for file in (ROOT / folder).rglob("*.py"):
        source = file.read_text()
        if not any(name in source for name in PICKLERS):
            continue
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name.split(".")[0]) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield file, node.module.split(".")[0]


def test_nothing_is_pickled():
    found = [*imports("emuwatch"), *imports("services")]
    assert [(file, name) for file, name in found if name in PICKLERS] == []
