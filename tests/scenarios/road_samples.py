"""One small network in each format: 1 and 2 are joined both ways in 3 minutes, and 2 leads to 3 in 1.5."""

import warnings

from scenarios.errors import InputWarning
from scenarios.loading import load
from tests.builders import write

ROADS = [(1, 2, 1800, 3), (2, 1, 1800, 3), (2, 3, 900, 1.5)]
TRIPS = {(1, 3): 120.5, (2, 1): 40}
FILES = {
    "roads.csv": "from,to,capacity,free_flow_minutes,two_way\n1,2,1800,3,yes\n2,3,900,1.5,no\n",
    "places.csv": "node,x,y\n1,0,0\n2,0,3.5\n3,1.5,3.5\n",
    "trips.csv": "origin,destination,trips\n1,3,120.5\n2,1,40\n",
    "matrix.csv": "from \\ to,1,2,3\n1,0,,120.5\n2,40,0,\n",
    "link.csv": (
        "link_id,from_node_id,to_node_id,directed,length,free_speed,lanes,capacity,facility_type,allowed_uses\n"
        'a 1,1,2,0,2.5,50,2,900,arterial,"auto, bike"\n'
        "a 2,2,3,1,1.25,50,1,900,arterial,all\n"
    ),
    "node.csv": "node_id,x_coord,y_coord,zone_id\n1,0,0,10\n2,0,0.035,20\n3,0.017,0.035,30\n",
    "config.csv": "dataset_name,short_length,long_length,speed,crs\ntown,foot,mile,mph,4326\n",
    "demand.csv": "o_zone_id,d_zone_id,volume\n10,30,120.5\n20,10,40\n",
    "node.tntp": "Node X Y ;\n1 0 0 ;\n2 0 3.5 ;\n3 1.5 3.5 ;\n",
    "town.graphml": """<?xml version='1.0' encoding='utf-8'?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="x" for="node" attr.name="x" attr.type="string"/><key id="y" for="node" attr.name="y" attr.type="string"/>
<key id="l" for="edge" attr.name="length"/><key id="s" for="edge" attr.name="maxspeed"/>
<key id="n" for="edge" attr.name="lanes"/><key id="o" for="edge" attr.name="oneway"/>
<key id="h" for="edge" attr.name="highway"><default>secondary</default></key>
<graph edgedefault="directed">
<node id="1"><data key="x">8.5</data><data key="y">47.3</data></node><node id="2"/><node id="3"/>
<edge source="1" target="2"><data key="l">2500</data><data key="s">50</data><data key="n">4</data></edge>
<edge source="2" target="1"><data key="l">2500</data><data key="s">['40', '60']</data><data key="n">4</data></edge>
<edge source="2" target="3"><data key="l">804.672</data><data key="s">20 mph</data>
<data key="n">['2', '1']</data><data key="o">True</data></edge>
</graph></graphml>
""",
    "town.net.xml": """<?xml version="1.0" encoding="UTF-8"?>
<net version="1.20">
<edge id=":2_0" function="internal"><lane id=":2_0_0" index="0" speed="5" length="10"/></edge>
<edge id="a" from="1" to="2" type="highway.secondary">
<lane id="a_0" index="0" allow="pedestrian" speed="2" length="1780"/>
<lane id="a_1" index="1" speed="10" length="1780"/><lane id="a_2" index="2" speed="10" length="1780"/></edge>
<edge id="-a" from="2" to="1" type="highway.secondary">
<lane id="-a_0" index="0" speed="10" length="1800"/><lane id="-a_1" index="1" speed="10" length="1800"/></edge>
<edge id="b" from="2" to="3"><lane id="b_0" index="0" disallow="tram" speed="10" length="900"/></edge>
<junction id="1" type="dead_end" x="0" y="0"/>
<junction id="2" type="priority" x="0" y="1800"/>
<junction id="3" type="dead_end" x="900" y="1800"/>
<connection from="a" to="b" fromLane="1" toLane="0" via=":2_0_0" dir="r" state="M"/>
<connection from=":2_0" to="b" fromLane="0" toLane="0" dir="r" state="M"/>
</net>
""",
}
FORMATS = {
    "table": {"network": "roads.csv", "nodes": "places.csv", "demand": "trips.csv"},
    "matrix": {"network": "roads.csv", "nodes": "node.tntp", "demand": "matrix.csv"},
    "gmns": {"network": "link.csv", "demand": "demand.csv"},
    "graphml": {"network": "town.graphml", "demand": "trips.csv", "default_lane_capacity_per_hour": 900},
    "sumo": {"network": "town.net.xml", "demand": "trips.csv", "default_lane_capacity_per_hour": 900},
}


def write_town(folder, kind, files=(), stations=(), **keys):
    path = write(folder, roads=FORMATS[kind] | keys, stations=list(stations))
    for name, content in (FILES | dict(files)).items():
        if content is not None:
            (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def town(folder, kind, files=(), **keys):
    return load(write_town(folder, kind, files, **keys))


def heeding(read, *arguments, **options):
    """What `read` returns, and its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        return read(*arguments, **options), "\n".join(str(each.message) for each in caught)


def roads_of(scenario):
    return [
        (road.from_node, road.to_node, round(road.capacity_per_hour, 9), round(road.free_flow_minutes, 9))
        for road in scenario.traffic.network.roads
    ]


def trips_of(scenario):
    return {(pair.origin, pair.destination): pair.trips_per_hour for pair in scenario.traffic.pairs}
