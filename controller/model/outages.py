"""What outages of generators and stations, and cuts of roads, take from a stage. Its columns and its state stay."""

from dataclasses import replace
from typing import TYPE_CHECKING

from controller.model.detours import with_road_cuts
from controller.multistage.stage import Stage

if TYPE_CHECKING:
    from controller.model.stage_model import StageModel


def with_outages(model: "StageModel", stage: Stage, period: int) -> Stage:
    """Lines, substations and whether a generator runs are left to the configuration."""
    outages, columns = model.scenario.outages(period), model.columns
    if outages.generators.any():
        # An outage keeps no ramp. Nothing but the ramp's rows reads the output before.
        free = stage.matrix[:, columns["previous_kw"][outages.generators]].count_nonzero(axis=1) == 0
        stage = replace(stage, matrix=stage.matrix[free], row_low=stage.row_low[free], row_high=stage.row_high[free])
    for name in {"v2g_kw", "stopping", "starting", "next_queue"} & columns.keys():
        stage = stage.fixed(columns[name][outages.stations], 0.0)
    return with_road_cuts(model, stage, period) if "passed" in columns else stage
