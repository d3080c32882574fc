"""`python -m twin.studies.worker ADDRESS FOLDER`: a Dask worker on loopback that ends with its study."""

import asyncio
import faulthandler
import logging
import os
import sys
import threading

from distributed import Worker

from twin.installation import code_digest
from twin.studies import processes


async def _serve(scheduler: str, folder: str) -> None:
    # An empty dashboard address would mean every interface.
    options = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    async with Worker(scheduler, nthreads=1, memory_limit=0, local_directory=folder, **options) as worker:
        await worker.finished()


def _end_with(pipe: int) -> None:
    """Exit when the pipe from the study closes, which it does however the study ends, even when it is killed."""
    while os.read(pipe, 1):
        pass
    processes.end_self()


if __name__ == "__main__":
    faulthandler.enable()
    code_digest()  # Of the files as they are now, when they are imported.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    threading.Thread(target=_end_with, args=[processes.take_input()], daemon=True).start()
    asyncio.run(_serve(*sys.argv[1:]))
    os._exit(0)
