"""The statements that define, edit and switch elements, rebuilt for the engine."""

import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Sequence

from scenarios import limits
from scenarios.errors import suggest
from scenarios.readers.grid.opendss import allowed
from scenarios.readers.grid.opendss.syntax import Parameter, Refusal, shown, within
from scenarios.readers.grid.opendss.transcript import Transcript
from scenarios.readers.grid.opendss.values import Values, is_yes, quoted

SOURCE = "vsource.source"
"""The element that `New Circuit` makes."""

_MISSING = "changes to elements that are not defined are skipped"
_SKIPPED_CLASS = "meters, time series and spectra are skipped, since the scenario gives the profiles"
_SKIPPED_PROPERTY = "properties for time series, harmonics, dynamics and logs are skipped"
_ACTUAL_SHAPE = "these keep their own kW, where OpenDSS would take the peak of a load shape with useactual=yes"


class Elements:
    """The elements of one circuit. `active` is the one that `~` goes on with."""

    def __init__(self, transcript: Transcript, values: Values) -> None:
        self.active = ""
        self.duplicates_allowed = False
        self._out, self._values = transcript, values
        self._vocabulary = allowed.vocabulary()
        self._defined: dict[str, dict[str, tuple[str, int]]] = defaultdict(dict)
        self._disabled: set[str] = set()
        self._actual_shapes: set[str] = set()

    def has(self, element: str) -> bool:
        kind, _, name = element.partition(".")
        return name in self._defined[kind]

    def new(self, given: Sequence[Parameter]) -> None:
        element = self.select(given)
        if element.startswith("circuit."):
            if self.has(SOURCE):
                raise Refusal("this is a second circuit", "Remove one of them, or put Clear before this line.")
            self.active = SOURCE
        elif self.has(element):
            if self.duplicates_allowed:
                raise Refusal(f"there are two elements called {element}", "Give each its own name.")
            self._out.note("a second New of the same element edits the first", element)
            self.more(given[1:])
            return
        kind, _, name = self.active.partition(".")
        self._defined[kind][name] = self._out.place
        self._write(f"New {quoted(element)}", given[1:])

    def edit(self, given: Sequence[Parameter]) -> None:
        self.select(given)
        self.more(given[1:])

    def more(self, given: Sequence[Parameter]) -> None:
        if not self.active:
            raise Refusal("there is no element to go on with", "Begin with New or Edit.")
        if not self.has(self.active):
            self._out.note(_MISSING, self.active)
        elif given:
            self._write(f"Edit {quoted(self.active)}", given)

    def assign(self, given: Sequence[Parameter]) -> None:
        """Read `Line.l1.r1=0.1`, in which the class, or the class and the name, may be left out."""
        element, _, name = given[0].name.rpartition(".")
        if element:
            self.select([Parameter("", element)])
        if known := self._vocabulary.properties.get(self.active.partition(".")[0]):
            # Otherwise any file of key=value lines would be understood after a skipped element, and so be copied.
            name = known.full(name)
        self.more([Parameter(name, given[0].value), *given[1:]])

    def batch_edit(self, given: Sequence[Parameter]) -> None:
        kind, pattern = self._class_and_name(given)
        matches = _matcher(pattern)
        for name in self._defined[kind]:
            self._out.check_time()
            if matches(name):
                self.active = f"{kind}.{name}"
                self.more(given[1:])

    def select(self, given: Sequence[Parameter]) -> str:
        kind, name = self._class_and_name(given)
        self.active = f"{kind}.{self._values.name(name)}"
        return self.active

    def enable(self, given: Sequence[Parameter], enabled: str) -> None:
        kind, _, name = self.select(given).partition(".")
        if kind != "circuit" and "enabled" not in self._vocabulary.properties[kind].names:
            raise Refusal(f"a {kind} cannot be enabled or disabled", "Remove the line.")
        for each in self._defined[kind] if name == "*" else [name]:
            self.active = f"{kind}.{each}"
            self.more([Parameter("enabled", enabled)])

    def switch(self, given: Sequence[Parameter], verb: str) -> None:
        """Open or close a terminal, or one conductor of it."""
        element = self.select(given)
        if not self.has(element):
            raise Refusal(f"{element} is not defined", "Correct the name, or move this line below its definition.")
        if element.partition(".")[0] in allowed.PASSED_CLASSES:
            numbers = [self._values.as_count(each.value) for each in given[1:3]] or ["1"]
            self._out.add(" ".join([verb, quoted(element), *numbers]), element)

    def check_all_are_modelled(self) -> None:
        """Refuse, at its definition, an element whose power the twin cannot account for."""
        for kind, places in self._defined.items():
            for name in () if kind in allowed.PASSED_CLASSES | allowed.SKIPPED_CLASSES else places:
                self._out.place = places[name]
                if (element := f"{kind}.{name}") not in self._disabled:
                    mend = "Add enabled=no, or put a Load, Generator, PVSystem or Storage in its place."
                    raise Refusal(f"the twin cannot account for the power of {element}", mend)
                self._out.note("disabled elements of classes that the twin does not model are left out", element)

    def _class_and_name(self, given: Sequence[Parameter]) -> tuple[str, str]:
        if not given or not any(word.startswith(given[0].name) for word in ("object", "element")):
            raise Refusal("the command does not begin with an element", "Name one first, as in New Line.l1.")
        kind, dot, name = given[0].value.partition(".")
        if not dot:
            kind, name = self.active.partition(".")[0], kind
        if not kind:
            raise Refusal(f"{shown(name)} has no class", "Write the class and the name, as in Line.l1.")
        if (kind := kind.lower()) != "circuit" and kind not in self._vocabulary.properties:
            raise Refusal(f"{shown(kind)} is not a known class", suggest(kind[:40], self._vocabulary.properties))
        return kind, name

    def _write(self, start: str, given: Sequence[Parameter]) -> None:
        kind = self.active.partition(".")[0]
        if kind not in allowed.PASSED_CLASSES:
            self._leave_out(kind, given)
            return
        named = self._vocabulary.properties[kind].named(given)
        passed = [(name, text) for name, value in named if (text := self._property(kind, name, value))]
        if kind == "xycurve":
            passed = [pair for name, text in passed for pair in (_axes(text) if name == "points" else [(name, text)])]
        if passed or start.startswith("New"):
            text = " ".join([start, *(f"{name}={text}" for name, text in passed)])
            self._out.add(text, self.active, tuple(name for name, _ in passed))

    def _property(self, kind: str, name: str, value: str) -> str | None:
        """Return the value as the engine is to see it, or None if the property is skipped."""
        if shape := self._vocabulary.shapes.get(f"{kind}.{name}"):
            try:
                return shape(self._values, value)
            except Refusal as refusal:
                raise Refusal(f"in {name} of {self.active}, {refusal.cause}", refusal.mend) from None
        if name in allowed.LIBRARIES:
            if value.lower() != "none":
                mend = "Remove it, and choose one of OpenDSS's own models."
                raise Refusal(f"{name} would load a library, which a feeder may not do", mend)
        elif name in allowed.SKIPPED_PROPERTIES:
            self._out.note(_SKIPPED_PROPERTY, name)
            if name in ("yearly", "daily", "duty") and f"loadshape.{value.lower()}" in self._actual_shapes:
                self._out.note(_ACTUAL_SHAPE, self.active)
        else:
            mend = "Write the values in the script, as in xarray=[1 2 3]." if "file" in name else "Remove it."
            raise Refusal(f"the property {name} of a {kind} is not supported", mend)
        return None

    def _leave_out(self, kind: str, given: Sequence[Parameter]) -> None:
        """Nothing of the element reaches the engine, so only what decides a notice or a refusal is read."""
        if kind in allowed.SKIPPED_CLASSES:
            self._out.note(_SKIPPED_CLASS, self.active)
        for word, value in given:
            name = self._vocabulary.properties[kind].find(word)
            if name == "enabled":
                (self._disabled.discard if is_yes(value) else self._disabled.add)(self.active)
            elif name == "useactual":
                (self._actual_shapes.add if is_yes(value) else self._actual_shapes.discard)(self.active)


def _axes(points: str) -> list[tuple[str, str]]:
    """Give a curve's rebuilt list of points as two arrays, because any `points=` crashes DSS C-API 0.14.5."""
    numbers = points.strip("[]").replace("|", " ").split()
    if not numbers or len(numbers) % 2:
        raise Refusal("the points of the curve are not in pairs", "Give an x and a y for each, as in [0 1, 2 3].")
    xs, ys = numbers[::2], numbers[1::2]
    return [("npts", str(len(xs))), ("xarray", f"[{' '.join(xs)}]"), ("yarray", f"[{' '.join(ys)}]")]


def _matcher(pattern: str) -> Callable[[str], object]:
    """Return the search for a `BatchEdit` pattern. One that could take very long on a single name is refused."""
    within(limits.DSS_NAME, len(pattern), "the pattern")
    core = re.sub(r"^\.\*(?![?+])|(?<!\\)\.\*$", "", pattern)
    if len(re.findall(r"[*+?{]", core)) > 2 or core.count("(") > 1 or re.search(r"\)[*+{]|\(\?", core):
        mend = "Use at most two repeats and one group, and do not repeat the group."
        raise Refusal(f"the pattern {shown(pattern)} is too intricate", mend)
    try:
        with warnings.catch_warnings(action="error", category=FutureWarning):
            return re.compile(core, re.IGNORECASE).search
    except (re.error, FutureWarning, OverflowError):
        raise Refusal(f"{shown(pattern)} is not a regular expression", "For all loads, write Load..*") from None
