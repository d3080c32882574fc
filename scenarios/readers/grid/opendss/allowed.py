"""The allow-list: which commands, options, classes and properties are passed on, skipped or refused.

The engine supplies the names and their order, on which abbreviations and values given by position depend. A name that
it knows and these tables do not is refused.
"""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from scenarios.errors import suggest
from scenarios.readers.grid.opendss.engine import in_engine, locked_engine
from scenarios.readers.grid.opendss.syntax import Parameter, Refusal, shown
from scenarios.readers.grid.opendss.values import Values

Shape = Callable[[Values, str], str]


def _set(names: str) -> frozenset[str]:
    return frozenset(names.split())


def _shapes(*groups: tuple[Shape, str]) -> dict[str, Shape]:
    return {name: shape for shape, names in groups for name in names.split()}


PLAIN_COMMANDS = _set("calcvoltagebases makebuslist reprocessbuses buildy init setloadandgenkv")
"""These are passed on without parameters."""
SKIPPED_COMMANDS = _set(
    """save show plot reset dump help quit next panel sample about get export fileedit voltages currents powers
    seqvoltages seqcurrents seqpowers losses phaselosses cktlosses formedit totals capacity classes userclasses zsc
    zsc10 zscrefresh ysc puvoltages varvalues varnames interpolate alignfile top rotate vdiff summary distribute di_plot
    comparecases yearlycurves visualize closedi _initsnap _solvenocontrol _samplecontrols _docontrolactions
    _showcontrolqueue _solvedirect _solvepflow addbusmarker uuids cvrtloadshapes nodediff updatestorage pstcalc variable
    clearbusmarkers relcalc cleanup finishtimestep nodelist calcincmatrix calcincmatrix_o refine_buslevels calclaplacian
    exportoverloads exportvviolations zsc012 allpceatbus allpdeatbus totalpowers giscoords comhelp wait solveall"""
)
REBUILDING_COMMANDS = _set("allocateloads estimate makeposseq reduce reconductor rephase remove obfuscate")
"""These change the circuit in ways that are not followed, so that to skip one would give another feeder."""

OPTIONS = _shapes(
    (Values.as_number, "tolerance loadmult genmult frequency basefrequency defaultbasefrequency %normal"),
    (Values.as_number, "normvminpu normvmaxpu emergvminpu emergvmaxpu allocationfactors cfactors"),
    (Values.as_numbers, "voltagebases"),
    (Values.as_word, "loadmodel algorithm controlmode earthmodel"),
    (Values.as_switch, "longlinecorrection"),
)
SKIPPED_OPTIONS = _set(
    """type class circuit bus terminal hour sec year stepsize random number time h %mean %stddev ldcurve %growth genkw
    genpf capkvar addtype zonelock ueweight lossweight ueregs lossregs trapezoidal autobuslist defaultdaily
    defaultyearly pricesignal pricecurve harmonics neglectloady keeplist reduceoption keepload zmag numallociterations
    loadshapeclass seasonrating seasonsignal linetypes sampleenergymeters miniterations processtime totaltime steptime
    editor datapath recorder tracecontrol demandinterval diverbose casename log querylog overloadreport
    voltexceptionreport showexport showreports eventlogdefault registryupdate dssvisualizationtool
    markercode nodewidth daisysize markswitches switchmarkercode marktransformers transmarkercode transmarkersize
    markcapacitors capmarkercode capmarkersize markregulators regmarkercode regmarkersize markpvsystems pvmarkercode
    pvmarkersize markstorage storemarkercode storemarkersize markfuses fusemarkercode fusemarkersize markreclosers
    reclosermarkercode reclosermarkersize markrelays relaymarkercode relaymarkersize
    numcpus numcores numactors activeactor cpu actorprogress parallel concatenatereports numanodes"""
)

PASSED_CLASSES = _set(
    """vsource line linecode linegeometry linespacing wiredata cndata tsdata transformer xfmrcode autotrans reactor
    capacitor load generator pvsystem storage xycurve regcontrol capcontrol swtcontrol invcontrol expcontrol
    storagecontroller gendispatcher fuse relay recloser tcc_curve"""
)
SKIPPED_CLASSES = _set("loadshape tshape priceshape growthshape spectrum dynamicexp monitor energymeter sensor")
"""These have no bearing on a snapshot. An element of a class in neither set is refused unless it is disabled."""

LIBRARIES = _set("usermodel shaftmodel dynadll")
SKIPPED_PROPERTIES = _set(
    """yearly daily duty tyearly tdaily tduty growth cvrcurve controlsignal spectrum dynamiceq dynout userdata shaftdata
    dynadata debugtrace eventlog wdgcurrents %idlingkvar vv_refreactivepower"""
)

# Numbers, buses and references to other elements cannot reach a file, so their type is enough to pass them.
_BY_TYPE = _shapes(
    (Values.as_number, "Double DoubleOnArray DoubleOnStructArray"),
    (Values.as_integer, "Integer IntegerOnStructArray MappedIntEnum"),
    (Values.as_numbers, "DoubleArray DoubleDArray DoubleVArray DoubleFArray DoubleArrayOnStructArray IntegerArray"),
    (Values.as_numbers, "Complex ComplexParts DoubleSymMatrix ComplexPartSymMatrix"),
    (Values.as_bus, "Bus BusOnStructArray"),
    (Values.as_buses, "BusesOnStructArray"),
    (Values.as_name, "DSSObjectReference MakeLike"),
    (Values.as_names, "DSSObjectReferenceArray"),
)
_INTEGERS = _shapes(
    (Values.as_conductors, "phases nphases nconds windings"),
    (Values.as_conductors, "wdg cond winding tapwinding terminal monitoredterm switchedterm"),
    (Values.as_count, "npts numsteps seasons shots numfast neutral"),
    (Values.as_three_phases, "load.phases generator.phases pvsystem.phases storage.phases"),
    (Values.as_three_phases, "transformer.phases xfmrcode.phases autotrans.phases"),
    (Values.as_seconds, "avgwindowlen dynreacavgwindowlen"),
)
# A switch, a choice or a text could do anything, so each is passed by its name.
_BY_NAME = _shapes(
    (
        Values.as_switch,
        """enabled kron reduce switch sub xrconst reversible inversetime revneutral cogen reset parallel voltoverride
        forceon balanced usefuel refuel varfollowinverter wattpriority pfpriority limitcurrent safemode distreverse
        doc_p1blocking lock preferq""",
    ),
    (
        Values.as_word,
        """units runits gmrunits radunits linetype conn earthmodel scantype sequence model status leadlag core ptphase
        ctphase type dispmode state controlmode monphase modedischarge modecharge action normal mode combimode
        voltage_curvex_ref voltwattyaxis rateofchangemode refreactivepower monvoltagecalc""",
    ),
    (Values.as_words, "conns fuse.normal fuse.state"),
    (Values.as_name, "subname bank variable"),
    (Values.as_names, "elementlist derlist pvsystemlist genlist"),
    (Values.as_bus, "bus vbus"),
    (Values.as_buses, "monbus"),
)


class Names:
    """Names in the engine's order. An abbreviation stands for the first name that it begins."""

    def __init__(self, kind: str, names: Iterable[str]) -> None:
        self.kind = kind
        self.names = [name.lower() for name in names]
        backwards = list(enumerate(self.names))[::-1]
        self._places = {name[:end]: place for place, name in backwards for end in range(1, len(name))}
        self._places |= {name: place for place, name in backwards}

    def find(self, word: str) -> str | None:
        return self.names[self._places[word]] if word in self._places else None

    def full(self, word: str) -> str:
        return self.names[self._place(word)]

    def named(self, parameters: Iterable[Parameter]) -> Iterator[tuple[str, str]]:
        """Give each value its full name. One without a name belongs to the name after the last one used."""
        place = -1
        for name, value in parameters:
            place = self._place(name) if name else place + 1
            if place == len(self.names):
                raise Refusal(f"no {self.kind} is left for the value {shown(value)}", "Write it as name=value.")
            yield self.names[place], value

    def _place(self, word: str) -> int:
        if word not in self._places:
            raise Refusal(f"{shown(word)} is not a known {self.kind}", suggest(word[:40], self.names))
        return self._places[word]


@dataclass(frozen=True)
class Vocabulary:
    """The engine's names. `shapes` holds only the properties that may be passed on, keyed as in "line.r1"."""

    commands: Names
    options: Names
    properties: Mapping[str, Names]
    shapes: Mapping[str, Shape]


@cache
def vocabulary() -> Vocabulary:
    return in_engine(_vocabulary)


def _vocabulary() -> Vocabulary:
    engine = locked_engine()
    executive = engine.Executive
    schema = engine.dss_ffi.string(engine.dss_lib.DSS_ExtractSchema(engine.dss_ffi.NULL, False))
    classes = {each["name"].lower(): each["properties"] for each in json.loads(schema)["classes"]}
    return Vocabulary(
        Names("command", map(executive.Command, range(1, executive.NumCommands() + 1))),
        Names("option", map(executive.Option, range(1, executive.NumOptions() + 1))),
        {kind: Names(f"property of a {kind}", (each["name"] for each in rows)) for kind, rows in classes.items()},
        {
            f"{kind}.{each['name'].lower()}": shape
            for kind in PASSED_CLASSES
            for each in classes[kind]
            if (shape := _shape(kind, each))
        },
    )


def _shape(kind: str, described: dict[str, Any]) -> Shape | None:
    name, flags = described["name"].lower(), described["flags"]
    if "IsFilename" in flags or name in SKIPPED_PROPERTIES:
        return None
    shape = _BY_TYPE.get(described["type"])
    if shape is Values.as_integer:
        return _INTEGERS.get(f"{kind}.{name}") or _INTEGERS.get(name, shape)
    if shape is Values.as_numbers and "AllowNone" in flags:
        return Values.as_numbers_or_none
    return shape or _BY_NAME.get(f"{kind}.{name}") or _BY_NAME.get(name)
