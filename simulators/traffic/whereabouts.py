"""Where controllers are told that rerouting vehicles are. They have no route of their own, so they are lent one."""

from collections import defaultdict

from scenarios.roads import Node, Pair, Traffic
from simulators.traffic.path_cells import Report
from simulators.traffic.route_choice import RouteChoice


class Whereabouts:
    """It holds for as long as the same roads are `closed`."""

    def __init__(self, traffic: Traffic, choice: RouteChoice, closed: frozenset[int]) -> None:
        self._traffic, self._choice, self._closed = traffic, choice, closed
        self._known: dict[Node, dict[int, Report]] = {}
        self._pairs_to: dict[Node, list[Pair]] = defaultdict(list)
        for pair in traffic.pairs:
            self._pairs_to[pair.destination].append(pair)

    def report(self, road: int, destination: Node) -> Report:
        """Show a road's vehicles on the quickest route along it to their destination, or where they will join one."""
        if destination not in self._known:
            self._known[destination] = self._on_routes_to(destination)
        known = self._known[destination]
        if road in known:
            return known[road]
        for onward in self._choice.free_roads(self._traffic.network.roads[road].to_node, destination):
            if onward in known:
                return known[onward]._replace(end=known[onward].start)
        route = self._pairs_to[destination][0].routes[0]
        return Report(route, *self._traffic.routes[route].minutes[-1:] * 2)

    def _on_routes_to(self, destination: Node) -> dict[int, Report]:
        """Nobody is shown before a closed road that they can go round."""
        best: dict[int, tuple[float, int, int, float, float]] = {}
        for pair in self._pairs_to[destination]:
            for rank, index in enumerate(pair.routes):
                route = self._traffic.routes[index]
                for position, road in reversed(list(enumerate(route.roads))):
                    start, end = route.minutes[position : position + 2]
                    own = (round(route.minutes[-1] - end, 6), rank, index, start, end)
                    best[road] = min(best.get(road, own), own)
                    if road in self._closed and not self._choice.is_cut_off(route.nodes[position], destination):
                        break
        return {road: Report(*each[2:]) for road, each in best.items()}
