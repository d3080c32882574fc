"""Reads an OpenDSS script without running it.

A `.dss` file can run programs, load libraries and write files, and no setting of the engine stops all of that. So the
engine never sees the user's text. Each statement is parsed here, and is then rebuilt from the allow-list, skipped with
a notice, or refused.
"""

import posixpath
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from scenarios import limits
from scenarios.errors import InputError
from scenarios.readers.grid.opendss import allowed
from scenarios.readers.grid.opendss.commands import Command, Script
from scenarios.readers.grid.opendss.elements import SOURCE, Elements
from scenarios.readers.grid.opendss.folders import Folders, is_absolute
from scenarios.readers.grid.opendss.syntax import Parameter, Refusal, parameters, shown, statements, within
from scenarios.readers.grid.opendss.transcript import Transcript
from scenarios.readers.grid.opendss.values import Values, is_yes
from scenarios.readers.text import LARGEST, TextFile

__all__ = ["Command", "Script", "read_script"]

_LEAST_ITERATIONS = 100
"""OpenDSS's own 15 and 10 are too few for large feeders."""
_BUS_XY = allowed.Names("parameter of SetBusXY", ("bus", "x", "y"))
_SKIPPED_COMMAND = "commands for reports, plots and studies are skipped"
_SKIPPED_OPTION = "options for files, plots and studies are skipped"
_Given = Sequence[Parameter]


def read_script(entry: TextFile) -> Script:
    """Read `entry` and the files that it names. Raise `InputError`, by file and line, at the first thing refused."""
    limits.DSS_BYTES.check(len(entry.text), entry.path)
    try:
        allowed.vocabulary()
    except InputError as error:
        raise InputError(*(replace(problem, file=entry.path) for problem in error.problems)) from None
    return _Reader(entry).script()


class _Reader:
    """Keeps the state that OpenDSS would have between statements."""

    def __init__(self, entry: TextFile) -> None:
        self._entry = entry
        self._vocabulary = allowed.vocabulary()
        self._out, self._values, self._folders = Transcript(entry.path), Values(), Folders(entry)
        self._open: list[Path] = []
        self._clear(())

    def script(self) -> Script:
        try:
            self._run(self._entry)
            self._elements.check_all_are_modelled()
        except Refusal as refusal:
            file, line = self._out.place
            raise TextFile(file, "").error(line, refusal.cause, refusal.mend) from None
        if not self._elements.has(SOURCE):
            raise self._entry.error(None, "it makes no circuit", "Name the master file, which has New Circuit.")
        self._out.give_notices()
        return Script(tuple(self._out.commands), self._coordinates, self._folders.kept())

    def _run(self, file: TextFile) -> None:
        if (identity := Path(file.path).resolve()) in self._open:
            raise Refusal(f"{identity.name} is already being read, so this would never end", "Remove the line.")
        within(limits.DSS_DEPTH, len(self._open) + 1)
        self._open.append(identity)
        for number, line in statements(file.text):
            self._out.place = (file.path, number)
            self._out.check_time()
            within(limits.DSS_LINE, len(line), "the line")
            self._statement(line)
        self._open.pop()

    def _statement(self, line: str) -> None:
        given, cut_short = parameters(line)
        if "@" in line:
            given = [Parameter(name, self._values.expanded(value)) for name, value in given]
        command = self._vocabulary.commands.full(given[0].value.lower()) if given and not given[0].name else ""
        if command in allowed.SKIPPED_COMMANDS:
            self._out.note(_SKIPPED_COMMAND, command)
            return
        if cut_short:
            self._out.note("as in OpenDSS, the rest of a line is ignored after an empty value", self._here())
        if command in allowed.PLAIN_COMMANDS:
            self._out.add(command.capitalize())
        elif command in self._handlers:
            self._handlers[command](given[1:])
        elif command:
            raise _refusal_of(command)
        elif given:
            self._elements.assign(given)

    def _clear(self, _: _Given) -> None:
        """Start again. As in OpenDSS, only the default frequency outlasts this."""
        self._out.commands = [each for each in self._out.commands if each.text.startswith("Set defaultbase")][-1:]
        self._values.variables.clear()
        self._coordinates: dict[str, tuple[float, float]] = {}
        self._snapshot = True
        self._elements = elements = Elements(self._out, self._values)
        self._handlers: dict[str, Callable[[_Given], object]] = {
            "new": self._new,
            "edit": elements.edit,
            **dict.fromkeys(("more", "m", "~"), elements.more),
            "batchedit": elements.batch_edit,
            "select": elements.select,
            "enable": partial(elements.enable, enabled="yes"),
            "disable": partial(elements.enable, enabled="no"),
            "open": partial(elements.switch, verb="Open"),
            "close": partial(elements.switch, verb="Close"),
            "?": self._query,
            "set": self._set,
            "solve": self._solve,
            "setkvbase": self._set_kv_base,
            "var": self._define,
            **dict.fromkeys(("clear", "clearall"), self._clear),
            "redirect": partial(self._follow, stay=False),
            "compile": partial(self._follow, stay=True),
            "cd": self._change_folder,
            "buscoords": partial(self._read_coordinates, north_first=False),
            "latlongcoords": partial(self._read_coordinates, north_first=True),
            "setbusxy": self._set_bus_xy,
        }

    def _here(self) -> str:
        file, line = self._out.place
        return f"{Path(file).name} line {line}"

    def _new(self, given: _Given) -> None:
        had_circuit = self._elements.has(SOURCE)
        self._elements.new(given)
        if not had_circuit and self._elements.has(SOURCE):
            self._out.add(f"Set maxiterations={_LEAST_ITERATIONS} maxcontroliter={_LEAST_ITERATIONS}")

    def _query(self, given: _Given) -> None:
        """To ask for a property makes its element the active one."""
        self._out.note(_SKIPPED_COMMAND, "?")
        with suppress(Refusal):
            self._elements.select([Parameter("", each.value.rpartition(".")[0]) for each in given])

    def _define(self, given: _Given) -> None:
        for name, value in given:
            if name.startswith("@"):
                self._values.variables[name] = self._values.expanded(value)
            elif name:
                raise Refusal(f"the variable {shown(name)} does not begin with @", "Write it as in var @kw=10.")

    def _set(self, given: _Given) -> None:
        for name, value in self._vocabulary.options.named(given):
            try:
                self._option(name, value)
            except Refusal as refusal:
                raise Refusal(f"in the option {name}, {refusal.cause}", refusal.mend) from None

    def _option(self, name: str, value: str) -> None:
        if name in allowed.OPTIONS:
            self._out.add(f"Set {name}={allowed.OPTIONS[name](self._values, value)}")
        elif name in ("maxiterations", "maxcontroliter"):
            asked, most = self._values.integer(value), limits.DSS_ITERATIONS.most
            if asked > most:
                self._out.note(f"iterations are capped at {most:,}", name)
            self._out.add(f"Set {name}={min(max(asked, _LEAST_ITERATIONS), most)}")
        elif name == "mode":
            mode = self._values.as_word(value)
            self._snapshot = "snapshot".startswith(mode) or mode.startswith("snap")
            if not self._snapshot:
                self._out.note("solution modes other than snapshot are skipped, with each Solve in them", mode)
        elif name in ("object", "element"):
            self._elements.select([Parameter("", value)])
        elif name == "allowduplicates":
            self._elements.duplicates_allowed = is_yes(value)
        elif name in allowed.SKIPPED_OPTIONS or (name == "cktmodel" and value.lower().startswith("m")):
            self._out.note(_SKIPPED_OPTION, name)
        else:
            raise Refusal(f"{shown(value)} is not supported", "Remove the option, and model every phase.")

    def _solve(self, given: _Given) -> None:
        self._set(given)
        if self._snapshot:
            self._out.add("Solve")

    def _set_kv_base(self, given: _Given) -> None:
        if len(given) < 2:
            raise Refusal("SetkVBase needs a bus and a voltage", "Write it as in SetkVBase bus=650 kVLL=4.16.")
        bus, kv = self._values.as_bus(given[0].value), self._values.as_number(given[1].value)
        self._out.add(f"SetkVBase bus={bus} {'kvln' if given[1].name == 'kvln' else 'kvll'}={kv}")

    def _follow(self, given: _Given, stay: bool) -> None:
        """Read another script from its own folder. `Compile` stays in that folder, and `Redirect` comes back."""
        if not given:
            raise Refusal("the command names no file", "Write it as in Redirect lines.dss.")
        folders = self._folders
        route, before = folders.route(given[0].value), folders.current
        path = folders.find(route, ".dss")
        file = folders.read(path)
        folders.keep(route, path, file)
        folders.current = posixpath.dirname(route)
        self._run(file)
        folders.current = posixpath.dirname(route) if stay else before

    def _change_folder(self, given: _Given) -> None:
        if given and not is_absolute(given[0].value):
            self._folders.current = self._folders.route(given[0].value)
        else:
            self._out.note("a CD to an absolute path is skipped", self._here())

    def _set_bus_xy(self, given: _Given) -> None:
        named = dict(_BUS_XY.named(given))
        self._coordinates |= self._position(named.get("bus", ""), named.get("x", "0"), named.get("y", "0"))

    def _position(self, bus: str, east: str, north: str) -> dict[str, tuple[float, float]]:
        if "," in east + north:
            raise Refusal("a coordinate has a comma in it", "Write it as in 1500.25.")
        position = self._values.number(east), self._values.number(north)
        if max(map(abs, position)) > LARGEST:
            raise Refusal("a coordinate is too large", f"Keep it below {LARGEST:g}.")
        return {self._values.name(bus): position}

    def _read_coordinates(self, given: _Given, north_first: bool) -> None:
        """Coordinates only draw the map, so a file that cannot be used is no reason to refuse the feeder."""
        name = given[0].value if given else ""
        try:
            route = self._folders.route(name)
            path = self._folders.find(route)
            file = self._folders.read(path)
        except (Refusal, InputError):
            self._out.note("files of coordinates that cannot be found or read are skipped", repr(name[:200]))
            return
        found, unread = self._positions(file, north_first)
        if len(found) < max(len(unread), 1):
            self._out.note("files of coordinates whose lines are not 'bus, x, y' are skipped", path.name)
            return
        for number in unread:
            self._out.note("lines of coordinates that are not 'bus, x, y' are skipped", f"{path.name} line {number}")
        self._coordinates |= found
        self._folders.keep(route, path, file)

    def _positions(self, file: TextFile, north_first: bool) -> tuple[dict[str, tuple[float, float]], list[int]]:
        """Return the positions in a file, and the numbers of the lines that give none."""
        found: dict[str, tuple[float, float]] = {}
        unread = []
        for number, line in statements(file.text):
            self._out.check_time()
            try:
                bus, first, second = (each.value for each in parameters(line[: limits.DSS_LINE.most])[0][:3])
                found |= self._position(bus, second, first) if north_first else self._position(bus, first, second)
            except (Refusal, ValueError):
                unread.append(number)
        return found, unread


def _refusal_of(command: str) -> Refusal:
    if command == "doscmd":
        return Refusal("DOScmd would run a program, which a feeder may not do", "Remove the line.")
    if command in allowed.REBUILDING_COMMANDS:
        mend = "Run the script in OpenDSS, add Save Circuit, and name the Master.dss that it writes."
        return Refusal(f"the command {command} changes the circuit in a way that is not supported", mend)
    return Refusal(f"the command {command} is not supported", "Remove the line.")
