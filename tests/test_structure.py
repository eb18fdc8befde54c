"""Rules of the architecture that no linter knows. import-linter checks the layers."""

import ast
from collections import Counter
from pathlib import Path

import jaxsurv

PACKAGE = Path(jaxsurv.__file__).parent
TREES = {
    path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}


def nodes(kind, outside="no folder"):
    for path, tree in TREES.items():
        if not path.startswith(outside):
            yield from ((path, node) for node in ast.walk(tree) if isinstance(node, kind))


def test_a_class_name_means_one_thing():
    names = Counter(node.name.lstrip("_") for _, node in nodes(ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_only_the_targets_know_which_target_is_which():
    from jaxsurv.model.targets.base import TARGETS

    classes = {definition.__name__ for definition in TARGETS.built_in.values()}
    importers = [
        path
        for path, node in nodes(ast.ImportFrom, outside="model/targets/")
        if classes & {alias.name for alias in node.names}
    ]
    comparers = [
        path
        for path, node in nodes(ast.Compare, outside="model/targets/")
        if ast.unparse(node.left) in ("target.name", "target.keyword")
        and isinstance(node.comparators[0], ast.Constant | ast.Tuple)
    ]
    assert importers + comparers == []


def test_only_the_runtime_knows_how_xla_works():
    marks = ("optimization_barrier", "RESOURCE_EXHAUSTED", "xla_", "jax.extend.mlir")
    found = [
        (path, mark)
        for path, tree in TREES.items()
        for mark in marks
        if not path.startswith("runtime/") and mark in ast.unparse(tree)
    ]
    assert found == []
