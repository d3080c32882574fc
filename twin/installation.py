"""The twin's own packages: make sure that no file of the user's hides one, and tell one installation from another."""

import hashlib
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("controller", "simulators", "scenarios")
_ROOT = Path(__file__).parents[1]


def check_not_shadowed() -> None:
    """Raise `ImportError` with a plain message if a user's own file hides one of the packages."""
    _leave_the_current_folder()
    for package in PACKAGES:
        ours = _ROOT / package / "__init__.py"
        if package in sys.modules:
            found = getattr(sys.modules[package], "__file__", None)
        else:
            found = getattr(find_spec(package), "origin", None)
        if found and Path(found).resolve() != ours.resolve():
            raise ImportError(
                f"{found} hides the package '{package}' of v2g-twin, because Python looks in its folder first. "
                f"Rename it, for instance to my_{package}. The command `twin` can load it under its present name."
            )


@cache
def code_digest() -> str:
    """Return a hash of the twin's source, so that no study mixes two versions. Line endings do not count."""
    digest = hashlib.sha256()
    for name in sorted(path.as_posix() for package in {"twin", *PACKAGES} for path in (_ROOT / package).rglob("*.py")):
        digest.update(Path(name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def _leave_the_current_folder() -> None:
    """`python -m twin` puts the current folder first on the path, and `twin` does not. Make them alike."""
    # While Python looks for the module of -m, argv[0] is "-m", and the module's name is only in the original.
    if sys.argv[:1] != ["-m"] or sys.flags.safe_path:
        return
    module = sys.orig_argv[-len(sys.argv)]
    module = module.partition("m")[2] if module.startswith("-") else module
    if module == "twin" and Path(sys.path[0]).resolve() == Path.cwd() != _ROOT.resolve():
        del sys.path[0]
