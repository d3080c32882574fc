"""Write files whole or not at all, and say plainly why a write has failed."""

import contextlib
import errno
import os
import reprlib
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from scenarios.errors import InputError, Problem, bad_input

Changes = Iterable[tuple[Path, bytes | None]]
"""Files in the order in which they change, each with its new content, or with None if it is to be removed."""

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
OTHER_TEMPORARY_FOLDER = "set TMPDIR to another folder."
_MENDS = {
    errno.ENOSPC: "Make room on that disk",
    errno.EDQUOT: "Make room within your quota",
    errno.EFBIG: "Raise the limit on the size of a file",
    errno.EACCES: "Allow writing there and close any program that holds the file",
}
_ELSEWHERE = "choose another place with --out."
_REPORT_MARK = b'<meta name="generator" content="v2g-twin'
_SPARE = f".twin-{'[0-9a-f]' * 16}.part"


class WriteError(InputError, OSError):
    """A file could not be written, and what was there before is as it was."""

    result: Any = None
    """The `Result`, `Study` or `Policy` that was being saved, if any."""


def write_error(error: OSError, path: object, mend: str = _ELSEWHERE) -> WriteError:
    """Return what to raise for `error`. The `mend`, which begins in lower case, is the way around its cause."""
    cause = error.strerror or str(error)
    mend = f"{_MENDS[error.errno]}, or {mend}" if error.errno in _MENDS else mend[0].upper() + mend[1:]
    told = WriteError(Problem(str(path), "", f"this cannot be written ({cause})", mend))
    told.errno, told.strerror, told.filename = error.errno, cause, str(path)
    return told


@contextlib.contextmanager
def writing(path: object, mend: str = _ELSEWHERE) -> Iterator[None]:
    """Turn the system's errors into `WriteError`."""
    try:
        yield
    except OSError as error:
        raise write_error(error, path, mend) from None


@contextlib.contextmanager
def saving(result: object) -> Iterator[None]:
    """Hand finished work to the caller with any `WriteError`, so that it can be saved elsewhere."""
    try:
        yield
    except WriteError as error:
        error.result = result
        raise


def path_of(flag: str, given: object) -> Path:
    """Return a user's argument as a path that the system can take. Raises `InputError`."""
    with contextlib.suppress(TypeError, ValueError):
        if isinstance(given, str | os.PathLike) and b"\0" not in os.fsencode(given):
            return Path(given)
    raise bad_input("", flag, f"{reprlib.repr(given)} is not a path", "Give one as text, or as a Path.")


def check_writable(folder: Path) -> None:
    """Make the folder, and make sure that it takes a file, before hours go into what it is to hold."""
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(b"\n")


def temporary_folder() -> "tempfile.TemporaryDirectory[str]":
    with writing("the temporary folder", OTHER_TEMPORARY_FOLDER):
        return tempfile.TemporaryDirectory(prefix="twin-", ignore_cleanup_errors=True)


def is_marked(path: Path, mark: bytes) -> bool:
    """Return whether `path` is a file with `mark` near its beginning."""
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return mark in file.read(500)
    return False


def is_report(path: Path) -> bool:
    return is_marked(path, _REPORT_MARK)


def write_whole(path: Path, content: bytes) -> None:
    """A reader sees the old file or the new one, even if the writer is killed. Raises `WriteError`."""
    write_together([(path, content)])


def write_files(folder: Path, files: Mapping[str, bytes], mend: str) -> None:
    write_together(((folder / name, content) for name, content in files.items()), mend)


def write_together(changes: Changes, mend: str = _ELSEWHERE) -> None:
    """Make all the changes or none. Raises `WriteError`."""
    spares: list[Path] = []
    _change(changes, mend, spares, final=True)
    _remove(spares)


@contextlib.contextmanager
def provisionally(changes: Changes, mend: str = _ELSEWHERE) -> Iterator[None]:
    """Make all the changes or none, and take them back if the block raises `WriteError`."""
    spares: list[Path] = []
    undo = _change(changes, mend, spares, final=False)
    try:
        yield
    except WriteError:
        spares.clear()  # One that cannot be put back is the only copy of its file.
        undo.close()
        raise
    finally:
        _remove(spares)


def remove_spares(folder: Path) -> None:
    """Remove what a killed writer has left under a folder, in which nobody else may be writing."""
    _remove(list(folder.rglob(_SPARE)))


def _change(changes: Changes, mend: str, spares: list[Path], *, final: bool) -> contextlib.ExitStack:
    """Write all new contents beside their files, and only then rename. The earlier files become `spares`.

    Return the steps that undo it, which need no room on the disk.
    """
    with contextlib.ExitStack() as undo:
        ready: list[tuple[Path, Path | None]] = []
        for path, content in changes:
            with writing(path, mend):
                if path.exists() and not path.is_file():
                    raise FileExistsError(errno.EEXIST, "it exists and is not a file")
                ready.append((path, None if content is None else _staged(path, content, undo)))
        for number, (path, new) in enumerate(ready, 1):
            with writing(path, mend):
                # Nothing can fail after the very last step, so its file is replaced in one go and is never missing.
                if not (final and new and number == len(ready)):
                    _set_aside(path, spares, undo)
                if new:
                    new.replace(path)
        return undo.pop_all()


def _staged(path: Path, content: bytes, undo: contextlib.ExitStack) -> Path:
    for folder in reversed([each for each in path.parents if not each.exists()]):
        folder.mkdir(exist_ok=True)
        undo.callback(_quietly, folder.rmdir)
    new = _spare(path)
    undo.callback(_quietly, new.unlink)
    new.write_bytes(content)
    return new


def _set_aside(path: Path, spares: list[Path], undo: contextlib.ExitStack) -> None:
    if not os.path.lexists(path):
        undo.callback(_quietly, path.unlink)
        return
    spares.append(old := _spare(path))
    undo.callback(_quietly, old.replace, path)
    path.replace(old)


def _spare(path: Path) -> Path:
    return path.with_name(f".twin-{os.urandom(8).hex()}.part")


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        _quietly(path.unlink)


def _quietly(step: Callable[..., object], *arguments: Path) -> None:
    with contextlib.suppress(OSError):
        step(*arguments)
