import ast
from pathlib import Path

ROOT = Path(__file__).parents[1]


def imports(folder):
    for file in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name.split(".")[0]) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield file, node.module.split(".")[0]


def test_nothing_is_pickled():
    found = [*imports("emuwatch"), *imports("services")]
    assert [(file, name) for file, name in found if name in {"pickle", "joblib", "shelve"}] == []
