"""What each generator can do in a period."""

from dataclasses import dataclass

from scenarios.devices.generators import Generator

# A leader held at a limit ends within the power flow's tolerance of it, on either side.
_AT_LIMIT_KW = 0.02


@dataclass(frozen=True)
class Window:
    """The range of a generator's active power. One that is off has the range 0 to 0."""

    running: bool
    low_kw: float
    high_kw: float
    may_stop: bool
    """Whether its ramp would let it fall to 0, as it must if its island is dark."""


OUT_OF_SERVICE = Window(False, 0.0, 0.0, True)
"""An outage stops a generator at once, whatever its ramp."""


def window(generator: Generator, previous_kw: float, set_point_kw: float) -> Window:
    """Return the range around the output at the end of the period before.

    A generator with a minimum is off while its set-point is 0, once it has ramped down far enough. Starting and
    stopping may jump between 0 and the minimum.
    """
    may_stop = previous_kw <= max(generator.ramp_kw, generator.p_min_kw) + _AT_LIMIT_KW
    if generator.p_min_kw > 0 and set_point_kw == 0:
        if may_stop:
            return Window(False, 0.0, 0.0, may_stop)
        lowest = max(generator.p_min_kw, previous_kw - generator.ramp_kw)
        return Window(True, lowest, lowest, may_stop)
    high = min(generator.p_max_kw, max(generator.p_min_kw, max(previous_kw, 0) + generator.ramp_kw))
    return Window(True, min(high, max(generator.p_min_kw, previous_kw - generator.ramp_kw)), high, may_stop)
