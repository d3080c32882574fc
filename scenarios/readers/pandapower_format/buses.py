"""The buses of a pandapower network, while the other elements are attached to them."""

import json
from collections import defaultdict
from collections.abc import Iterator

from scenarios.feeder import BASE_KVA, Bus
from scenarios.readers.pandapower_format.tables import Element, Net
from scenarios.readers.text import LARGEST

_LONGEST_POINT = 500


class Buses:
    """A bus that is out of service is left out with all that is on it, as in pandapower's own flow."""

    def __init__(self, net: Net) -> None:
        self.net = net
        listed = net.elements("bus")
        self.kv = {bus.index: bus.positive("vn_kv") for bus in listed if bus.flag("in_service")}
        if not self.kv:
            raise net.refuse("the network has no bus in service", "List the buses.")
        self.load_kva: defaultdict[int, complex] = defaultdict(complex)
        self.shunt_kva: defaultdict[int, complex] = defaultdict(complex)
        """Drawn at 1 pu."""
        self._listed = {bus.index for bus in listed}
        self._next_id = max(self._listed) + 1
        self._positions = {
            each.index: (each.values.get("x"), each.values.get("y")) for each in net.elements("bus_geodata")
        }
        self._positions |= {bus.index: point for bus in listed if (point := _point(bus.values.get("geo")))}
        net.report(
            [bus for bus in listed if bus.index not in self.kv], "buses out of service are left out, with all on them"
        )

    def ends(self, element: Element, *columns: str) -> list[int]:
        """Return the buses that these columns name, or nothing if one of them is out of service."""
        ends = [element.reference(column) for column in columns]
        for column, bus in zip(columns, ends, strict=True):
            if bus not in self._listed:
                raise element.error(f"has {column} = {bus}, but there is no such bus", "Give the index of a bus.")
        if len(set(ends)) < len(ends):
            raise element.error("joins a bus to itself", "Correct its ends.")
        return ends if all(bus in self.kv for bus in ends) else []

    def connected(self, table: str) -> Iterator[tuple[Element, int]]:
        """Yield each element in service, with its bus."""
        for element in self.net.elements(table):
            if element.flag("in_service") and (ends := self.ends(element, "bus")):
                yield element, ends[0]

    def add_beside(self, bus: int) -> int:
        """Return a new bus with the voltage and position of `bus`."""
        new, self._next_id = self._next_id, self._next_id + 1
        self.kv[new], self._positions[new] = self.kv[bus], self._positions.get(bus, (None, None))
        return new

    def base_ohm(self, bus: int) -> float:
        return self.kv[bus] ** 2 * 1e3 / BASE_KVA

    def finished(self) -> tuple[Bus, ...]:
        buses = []
        for bus, kv in self.kv.items():
            load, shunt = self.load_kva[bus], self.shunt_kva[bus]
            buses.append(Bus(bus, load.real, load.imag, shunt.real, shunt.imag, kv, self._position(bus)))
        return tuple(buses)

    def _position(self, bus: int) -> tuple[float, float] | None:
        match self._positions.get(bus):
            case (int() | float() as east, int() | float() as north) if abs(east) <= LARGEST and abs(north) <= LARGEST:
                return float(east), float(north)
        return None


def _point(geo: object) -> tuple[object, object] | None:
    """Read a GeoJSON point, which a workbook encodes twice. Positions serve drawings only, so a bad one is none."""
    for _ in range(2):
        if isinstance(geo, str) and len(geo) <= _LONGEST_POINT:
            try:
                geo = json.loads(geo)
            except ValueError:
                return None
    match geo:
        case {"coordinates": [east, north, *_]}:
            return east, north
    return None
