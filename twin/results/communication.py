"""What the link to the controller lost in one run."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from scenarios.scenario import Scenario
from simulators.communication import COMMAND_LOST, READINGS_LOST


def communication_figures(scenario: Scenario, periods: int, events: pd.DataFrame) -> dict[str, Any]:
    """Only a run with an imperfect link has any. `periods` were simulated."""
    keys = scenario.settings.communication
    if keys.perfect:
        return {}
    readings, commands = (int((events["kind"] == kind).sum()) for kind in (READINGS_LOST, COMMAND_LOST))
    cut_off = int(periods > 0 and commands >= periods - keys.delay_periods)
    return {"communication": {"readings_lost": readings, "commands_lost": commands, "cut_off": cut_off}}


def link_words(keys: Mapping[str, Any]) -> str:
    """Say what the keys of `[communication]` mean."""
    late = keys["delay_periods"]
    parts = (
        late and f"messages take {late:,} period{'s' * (late > 1)} each way",
        keys["dropout"] and f"{100 * keys['dropout']:g}% of messages are lost",
        keys["meter_std"] and f"meters err by {100 * keys['meter_std']:g}%",
    )
    return f"Communication: {', '.join(filter(None, parts))}"


def communication_lines(scenario: Scenario, summary: Mapping[str, Any]) -> Iterator[str]:
    keys = scenario.settings.communication
    if lost := summary.get("communication"):
        counts = ". Readings lost: {readings_lost:,}; commands lost: {commands_lost:,}".format(**lost)
        yield link_words(keys.model_dump()) + counts * bool(keys.dropout)
    elif not keys.perfect:
        yield "Communication: this plant's is perfect, whatever [communication] says"
