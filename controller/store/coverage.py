"""How much of the twin's weather a policy's bounds cover, as the policy and its file keep it."""

from dataclasses import astuple, dataclass

from controller.store.files import require


@dataclass(frozen=True, kw_only=True)
class SetCoverage:
    """Counts of sampled days, and of their periods after the first, that lie in the uncertainty sets."""

    days: int
    days_in_set: int
    periods: int
    periods_in_set: int

    def __post_init__(self) -> None:
        require(all(type(count) is int for count in astuple(self)))
        require(0 <= self.days_in_set <= self.days and 0 <= self.periods_in_set <= self.periods)

    def __str__(self) -> str:
        if not self.periods:
            return "the run's one period at its forecast"
        # Rounded down, so that 100% means every period.
        percent = 100 * self.periods_in_set // self.periods
        return (
            f"days that stay in the uncertainty set: {self.days_in_set} of {self.days} sampled days, "
            f"and {percent}% of their periods"
        )
