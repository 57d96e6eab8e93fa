"""A name has one meaning."""

import ast
from collections import Counter


def test_no_two_classes_share_a_name(pytestconfig):
    trees = [ast.parse(path.read_text()) for path in (pytestconfig.rootpath / "boostd").rglob("*.py")]
    names = Counter(node.name for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    assert names and [name for name, count in names.items() if count > 1] == []
