"""Imports run one way between folders, and never in a circle between modules."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
# A folder or module may import those before it. Paths count from irl_ros.
ORDER = """
    errors arrays config model
    core.thresholds core.numerics core.spectra core.filters core.samples core.findings core.policy
    core.differences core.segments
    core.preprocess core.dynamics core.elements core.regression core.structure core.identification
    core.closed_loop core.watched core.estimate core.inverse core.controllers core.diagnostics
    core.paper core
    signals logs roles checkpoint result sim report api watch nodes cli
""".split()  # noqa: SIM905


def module_name(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def imports():
    """Return what each module imports of the package, even within functions or for types."""
    paths = {module_name(path): path for path in (ROOT / "irl_ros").rglob("*.py")}
    graph = {}
    for module, path in paths.items():
        named = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                named |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                parts = (f"{node.module}.{alias.name}" for alias in node.names)
                named |= {part if part in paths else node.module for part in parts}
        graph[module] = named & set(paths)
    return graph


def rank(module):
    inner = module.removeprefix("irl_ros.") + "."
    return next(index for index, name in enumerate(ORDER) if inner.startswith(name + "."))


def test_no_module_imports_from_a_later_folder():
    graph = imports()
    del graph["irl_ros"]
    backward = [(a, b) for a, named in graph.items() for b in named if rank(b) > rank(a)]
    assert backward == []


def test_there_is_no_cycle():
    graph = imports()
    assert len(list(TopologicalSorter(graph).static_order())) == len(graph) > 100


def test_the_search_and_the_regression_name_no_kind_of_element():
    graph = imports()
    kinds = graph["irl_ros.core.elements.catalogue"] - {
        f"irl_ros.core.elements.{name}" for name in ("element", "structure")
    }
    kinds = {name for name in kinds if name.startswith("irl_ros.core.elements.")}
    blind = tuple(f"irl_ros.core.{name}" for name in ("structure", "regression", "closed_loop"))
    assert len(kinds) > 10
    assert [name for name, named in graph.items() if name.startswith(blind) and named & kinds] == []
