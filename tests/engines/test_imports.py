"""No module imports itself by way of others, even for types or inside a function."""

import ast
from pathlib import Path

import networkx as nx

import branchstan

PACKAGE = Path(branchstan.__file__).parent


def test_there_is_no_circle_of_imports():
    files = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for path in PACKAGE.rglob("*.py")
        if "_bundled" not in path.parts
    }
    graph = nx.DiGraph()
    for module, path in files.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            for alias in node.names if isinstance(node, ast.Import | ast.ImportFrom) else ():
                parent = getattr(node, "module", None)
                named = f"{parent}.{alias.name}" if parent else alias.name
                graph.add_edge(module, named if named in files else parent or named)
    assert len(graph.edges) > len(files)
    assert [sorted(part) for part in nx.strongly_connected_components(graph) if len(part) > 1] == []
