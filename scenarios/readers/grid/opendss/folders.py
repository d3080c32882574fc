"""Finds the files that a script names, as Windows would, and keeps those that were understood."""

import posixpath
import re
from collections import defaultdict
from pathlib import Path

from scenarios import limits
from scenarios.readers.grid.opendss.syntax import Refusal, within
from scenarios.readers.text import TextFile, read_text


def is_absolute(name: str) -> bool:
    return bool(re.match(r"[/\\]|[A-Za-z]:", name.strip()))


class Folders:
    """Routes are POSIX paths from the entry file's folder, in the letter case of the script.

    `current` is the route of the folder in which names are looked up.
    """

    def __init__(self, entry: TextFile) -> None:
        self.current = ""
        self._home = Path(entry.path).parent.resolve()
        self._kept = {self._home / Path(entry.path).name: entry}
        self._levels_up = 0
        self._readings, self._bytes = 1, len(entry.text)
        self._listings: dict[Path, dict[str, list[str]]] = {}

    def route(self, name: str) -> str:
        """Return the route of a file or folder that the script names."""
        if is_absolute(name):
            cause = f"the path {name[:200]!r} is absolute, so a copy of the feeder could not follow it"
            raise Refusal(cause, "Write it from this file's folder, as in Redirect lines.dss.")
        route = posixpath.normpath(posixpath.join(self.current, name.strip().replace("\\", "/")))
        within(limits.NESTING, route.count("/"), "the path")
        if _levels_up(route) > len(self._home.parents):
            raise Refusal(f"the path {name[:200]!r} leads above the topmost folder", "Take out a '..'.")
        return route

    def find(self, route: str, suffix: str = "") -> Path:
        """Return the file at `route`. A name without a dot is also tried with `suffix`."""
        try:
            path = self._walk(route)
            if suffix and "." not in posixpath.basename(route) and not (path and path.is_file()):
                path = self._walk(route + suffix) or path
            if path and path.is_file():
                return path
        except OSError as error:
            raise _unreadable(route, error) from None
        if path:
            raise Refusal(f"{route[:200]!r} is a folder, a pipe, a device or a broken link", "Name an ordinary file.")
        raise Refusal(f"there is no file {route[:200]!r}", "Correct the name, or copy the file there.")

    def read(self, path: Path) -> TextFile:
        """A file counts towards the limits each time it is read."""
        try:
            self._readings += 1
            self._bytes += path.stat().st_size
            within(limits.DSS_FILES, self._readings)
            within(limits.DSS_BYTES, self._bytes, "with the files that it names, the script")
            return self._kept.get(path) or read_text(path)
        except OSError as error:
            raise _unreadable(path.name, error) from None

    def keep(self, route: str, path: Path, file: TextFile) -> None:
        self._kept.setdefault(path, file)
        self._levels_up = max(self._levels_up, _levels_up(route))

    def kept(self) -> dict[str, TextFile]:
        """Return the files by their paths from the highest folder that a route passes through."""
        top = (self._home, *self._home.parents)[self._levels_up]
        return {path.relative_to(top).as_posix(): file for path, file in self._kept.items()}

    def _walk(self, route: str) -> Path | None:
        """Only names that a folder lists are followed, so a device name such as CON is never opened."""
        path = self._home
        for part in route.split("/"):
            if part == "..":
                path = path.parent
                continue
            alike = self._listing(path).get(part.lower(), [])
            if len(alike) > 1 and part not in alike:
                cause = f"{part!r} could be {' or '.join(map(repr, sorted(alike)))}"
                raise Refusal(cause, "Write the name in the letter case of the one that you mean.")
            if not alike:
                return None
            path /= part if part in alike else alike[0]
        return path

    def _listing(self, folder: Path) -> dict[str, list[str]]:
        if folder not in self._listings:
            names = defaultdict(list)
            for child in folder.iterdir() if folder.is_dir() else ():
                names[child.name.lower()].append(child.name)
            self._listings[folder] = names
        return self._listings[folder]


def _levels_up(route: str) -> int:
    return route.split("/").count("..")


def _unreadable(name: str, error: OSError) -> Refusal:
    return Refusal(f"{name[:200]!r} cannot be read ({error.strerror})", "Check that you may read it.")
