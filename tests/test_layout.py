"""The source stays in layers that a newcomer can read from the top down."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter

import pytest

from environments import ROOT

PACKAGES = [ROOT / "engine" / "followthrough", ROOT / "blender_addon"]
ENGINE_LAYERS = [
    "cli",
    "worker",
    "training",
    "evaluation",
    "api",
    "pipeline",
    "pose_pipeline",
    "posing",
    "steps",
    "request",
    "tasks",
    "cleaning",
]
ENGINE_LAYERS += [
    "retargeting",
    "planning",
    "ik",
    "models",
    "acting",
    "analysis",
    "controls",
    "sample",
    "humanoid",
    "bvh",
    "palette",
    "core",
]


def imports(package):
    """Each file, and a file of its package that it imports. Entry points may import anything."""
    for path in set(package.rglob("*.py")) - {package / "__init__.py", package / "__main__.py"}:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
                for name in node.names:
                    files = (base / f"{name.name}.py", base / name.name / "__init__.py", base.with_suffix(".py"))
                    yield path, next((file for file in files if file.exists()), base / "__init__.py")


@pytest.mark.parametrize("package", PACKAGES, ids=lambda path: path.name)
def test_no_two_folders_import_each_other(package):
    needs = defaultdict(set)
    for path, imported in imports(package):
        needs[path.parent] |= {imported.parent} - {path.parent}
    assert len(list(TopologicalSorter(needs).static_order())) > 5  # A cycle raises.


def test_the_engine_imports_only_downwards():
    for pair in imports(PACKAGES[0]):
        upper, lower = (
            ENGINE_LAYERS.index(path.relative_to(PACKAGES[0]).parts[0].removesuffix(".py")) for path in pair
        )
        assert upper <= lower, pair
