"""Imports point one way, and every module is private."""

import ast
import graphlib
from pathlib import Path

import seawall
from seawall._base.moved import MOVED

ROOT = Path(seawall.__file__).parent
FILES = {
    ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in ROOT.rglob("*.py")
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                if inner in FILES or (node.module in FILES and alias.name != "_native"):
                    yield inner if inner in FILES else node.module


def test_no_module_or_package_imports_in_a_circle():
    modules = {name: set(imports(path)) for name, path in FILES.items()}
    packages = {}
    for name, used in modules.items():
        own, others = name.split(".")[1:2], [other.split(".")[1:2] for other in used]
        packages.setdefault(tuple(own), set()).update(tuple(o) for o in others if o != own)
    for graph in (modules, packages):
        assert len(list(graphlib.TopologicalSorter(graph).static_order())) >= len(graph) > 5


def test_a_module_or_its_folder_begins_with_an_underscore():
    public = [name for name, path in FILES.items() if "._" not in name and path.stem != "__init__"]
    assert public == []


def test_moved_modules_are_gone_and_their_homes_exist():
    assert not MOVED.keys() & FILES.keys()
    assert set(MOVED.values()) <= FILES.keys()
