"""Write a file whole or not at all."""

import os
from pathlib import Path


def write_whole(path: Path, content: bytes) -> None:
    """Write beside `path`, then rename. A reader sees the old file or the new one, even if the writer is killed."""
    # The name is cut short because that of `path` may already be as long as the file system allows.
    unfinished = path.with_name(f".{path.name[:50]}.{os.urandom(4).hex()}.part")
    try:
        unfinished.write_bytes(content)
        unfinished.replace(path)
    finally:
        unfinished.unlink(missing_ok=True)
