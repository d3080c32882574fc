"""Tell one installation of the twin from another, so that no study mixes the figures of two."""

import hashlib
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("controller", "simulators", "scenarios")
_ROOT = Path(__file__).parents[1]


def check_not_shadowed() -> None:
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


def _leave_the_current_folder() -> None:
    """`python -m twin` puts the current folder first on the path, and `twin` does not. Make them alike."""
    # While Python looks for the module of -m, argv[0] is "-m", and the module's name is only in the original.
    if sys.argv[:1] != ["-m"] or sys.flags.safe_path:
        return
    module = sys.orig_argv[-len(sys.argv)]
    module = module.partition("m")[2] if module.startswith("-") else module
    if module == "twin" and Path(sys.path[0]).resolve() == Path.cwd() != _ROOT.resolve():
        del sys.path[0]


@cache
def code_digest() -> str:
    """Return a hash of the twin's own source. Line endings do not count."""
    digest, root = hashlib.sha256(), Path(__file__).parents[1]
    for name in sorted(path.as_posix() for package in {"twin", *PACKAGES} for path in (root / package).rglob("*.py")):
        digest.update(Path(name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]
