"""A contract for import-linter. Its own `acyclic_siblings` does not see a circle through a package's `__init__`."""

import networkx as nx
from importlinter import Contract, ContractCheck, output


class NoCircles(Contract):
    """Imports inside functions, and those for typing alone, count like any other."""

    def check(self, graph, verbose):
        imports = nx.DiGraph({module: graph.find_modules_directly_imported_by(module) for module in graph.modules})
        knots = [imports.subgraph(part) for part in nx.strongly_connected_components(imports) if len(part) > 1]
        return ContractCheck(kept=not knots, metadata={"circles": [nx.find_cycle(knot) for knot in knots]})

    def render_broken_contract(self, check):
        for circle in check.metadata["circles"]:
            output.print_error(" -> ".join([*(importer for importer, _ in circle), circle[0][0]]))
