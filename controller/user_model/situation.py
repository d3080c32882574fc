"""What a model starts from: an observation, and what a planner believes after seeing it."""

from collections.abc import Mapping
from dataclasses import dataclass

from controller.model.stage import StageModel, stage_model
from controller.planning.planner import Beliefs
from scenarios.arrays import Floats
from scenarios.scenario import Scenario
from simulators.signals import Observation


@dataclass(frozen=True, kw_only=True)
class Situation:
    model: StageModel
    """With free switching, and with the events that have been seen or are counted on."""
    grid: StageModel
    """The same without traffic."""
    observation: Observation
    """With the switching that is under way taken as done."""
    periods: range
    price_per_kwh: Floats
    """By station."""
    crew_targets: Mapping[str, str | None]

    @classmethod
    def observed(cls, scenario: Scenario, observation: Observation, periods: int, prices: Floats) -> "Situation":
        """It knows of `scenario` only what is foreseen, and keeps nothing from earlier observations."""
        model = stage_model(scenario).with_switching()
        beliefs = Beliefs(model.scenario)
        beliefs.learn(observation)
        return cls(
            model=model.expecting(beliefs.scenario),
            grid=model.without_traffic().expecting(beliefs.scenario),
            observation=beliefs.usable(observation),
            periods=range(scenario.time.periods)[observation.period :][:periods],
            price_per_kwh=prices,
            crew_targets=beliefs.crew_targets,
        )

    @property
    def scenario(self) -> Scenario:
        return self.model.scenario

    def left_out(self) -> tuple[str, ...]:
        """Return what a run has and the model does not, so that its cost is neither a run's nor a bound on one."""
        scenario, several = self.scenario, len(self.periods) > 1
        settings = scenario.settings
        parts = {
            "the AC power flow": True,
            "losses": not settings.planning.margins,
            "errors of the forecast": several or not self.observation.period,
            "the periods after the last": self.periods.stop < scenario.time.periods,
            "the chances of drivers": settings.stations,
            "events that are not sure to come": scenario.random_events,
            "damage by the storm that has not been seen": scenario.storm,
            "the spread of the repair times": settings.crews and settings.repairs.spread,
            "blocks of load after the first period": several and settings.grid.load_blocks,
            "cold load after the first period": several and settings.grid.cold_load_factor > 1,
            "the time that switching takes": settings.grid.switching_minutes,
            "imperfect communication": not settings.communication.perfect,
            "the unbalance of the phases": scenario.feeder.phases,
        }
        return tuple(part for part, present in parts.items() if present)
