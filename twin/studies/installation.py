"""Tell one installation of the twin from another, so that no study mixes the figures of two."""

import hashlib
from functools import cache
from pathlib import Path

from twin.shadowing import PACKAGES


@cache
def code_digest() -> str:
    """Return a hash of the twin's own source. Line endings do not count."""
    digest, root = hashlib.sha256(), Path(__file__).parents[2]
    for name in sorted(path.as_posix() for package in {"twin", *PACKAGES} for path in (root / package).rglob("*.py")):
        digest.update(Path(name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]
