"""Say so plainly when a user's own file hides one of the twin's packages."""

import sys
from importlib.util import find_spec
from pathlib import Path


def check_not_shadowed() -> None:
    for package in ("controller", "simulators", "scenarios"):
        ours = Path(__file__).parents[1] / package / "__init__.py"
        if package in sys.modules:
            found = getattr(sys.modules[package], "__file__", None)
        else:
            found = getattr(find_spec(package), "origin", None)
        if found and Path(found).resolve() != ours.resolve():
            raise ImportError(
                f"{found} hides the package '{package}' of v2g-twin, because Python looks in its folder first. "
                f"Rename it, for instance to my_{package}."
            )
