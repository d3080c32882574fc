"""Processor time, which other work on the machine disturbs less than it does the clock, and tables to show it in."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from unittest.mock import patch


@contextmanager
def timing(functions: Mapping[str, tuple[object, str]]) -> Iterator[dict[str, list[float]]]:
    """Collect, by label, the seconds of each call of a class's or module's function."""
    seconds: dict[str, list[float]] = defaultdict(list)

    def timed(label, function):
        def call(*arguments, **keywords):
            started = time.process_time()
            try:
                return function(*arguments, **keywords)
            finally:
                seconds[label].append(time.process_time() - started)

        return call

    with ExitStack() as patches:
        for label, (owner, name) in functions.items():
            patches.enter_context(patch.object(owner, name, timed(label, getattr(owner, name))))
        yield seconds


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print Markdown, each row as soon as it is known."""
    print(f"| {' | '.join(header)} |\n|---|{'---:|' * (len(header) - 1)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
