"""What a user demands of a controller, and the verdict on it."""

import math
import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from scenarios.arrays import Bools, Floats
from scenarios.errors import InputError, bad_input, suggest
from twin.results.study import FIGURES, has_no_width
from twin.studies import statistics

PASS, FAIL, TOO_FEW = "pass", "fail", "too few samples"
_FEWEST_FOR_A_MEAN = 10
_ROUNDING = 1e-9
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_FORM = re.compile(
    rf"(?:(?P<label>.+):)? ?(?P<mean>mean )?(?P<figure>[\w.]+) ?(?P<sign>[<>]=?) ?(?P<limit>{_NUMBER}) ?(?P<percent>%)?"
    rf"(?: ?(?:in|on) ?(?P<days>{_NUMBER}) ?%(?: of(?: the)? days)?)?",
    re.IGNORECASE,
)
_EXAMPLES = 'Write "load_served.critical >= 99% in 95% of days" or "mean cost.social <= 30000".'


class _Judgement(NamedTuple):
    verdict: str
    reason: str
    estimate: statistics.Estimate | None = None
    warning: str | None = None
    """Why a pass is less sure than its confidence says."""


@dataclass(frozen=True)
class Requirement:
    text: str
    label: str | None
    """The one controller that it is for, if it is not for all."""
    figure: str
    sign: str
    limit: float
    share_of_days: float | None
    """None where it limits the mean."""

    @classmethod
    def parse(cls, given: str, labels: Collection[str]) -> "Requirement":
        """Read a requirement on the controllers with these `labels`. Raises `InputError`."""
        text = " ".join(str(given).replace("≥", ">=").replace("≤", "<=").split())

        def refusal(cause: str, mend: str) -> InputError:
            return bad_input("", f"--require {text}", cause, mend)

        if not (form := _FORM.fullmatch(text)):
            raise refusal("this is not a requirement", _EXAMPLES)
        label, figure = form["label"] and form["label"].strip(), form["figure"]
        if label is not None and label not in labels:
            raise refusal(f"the study has no controller '{label}'", suggest(label, labels))
        if figure not in FIGURES:
            raise refusal(f"there is no figure '{figure}'", suggest(figure, FIGURES))
        if bool(form["mean"]) == bool(form["days"]):
            raise refusal("a requirement limits either the mean, or the figure in a share of the days", _EXAMPLES)
        limit, unit = float(form["limit"]) / (100 if form["percent"] else 1), FIGURES[figure].unit
        if form["percent"] and unit not in ("share", "pu"):
            raise refusal(f"{figure} is in {unit}, not in per cent", "Leave the % out.")
        if not math.isfinite(limit) or (unit == "share" and not 0 <= limit <= 1):
            raise refusal(f"{figure} cannot be {limit:g}", "Write a share as 0.99 or as 99%.")
        share = float(form["days"]) / 100 if form["days"] else None
        if share is not None and not 0 < share <= 0.999999:
            raise refusal(f"no number of samples can show {form['days']}% of days", "Ask for a share such as 99%.")
        return cls(text, label, figure, form["sign"], limit, share)

    def judge(
        self, values: Floats, failed: int, confidence: float, few_days: str = "warn", censored: Bools | None = None
    ) -> dict[str, Any]:
        """Return the verdict on `values`, the readings of the finished days.

        A verdict is wrong with a chance of 1 - `confidence`. A day without a reading, such as the voltage of a day in
        the dark, is NaN. It is a miss, and no part of a mean. `few_days` is the scenario's `evaluation.few_days`.
        On a `censored` day the true value is above the one given, so such a day never meets an upper limit.
        """
        read = values[~np.isnan(values)]
        censored = np.zeros(len(values), bool) if censored is None else censored
        if not len(read) and not failed:
            judged = _Judgement(TOO_FEW, "no day has this figure")
        elif self.share_of_days is None:
            judged = self._judge_mean(read, failed, confidence, few_days)
            if censored.any() and not failed:
                judged = self._as_lower_bound(judged, int(censored.sum()))
        else:
            shown = np.where(censored, np.nan, values) if "<" in self.sign else values
            judged = self._judge_days(shown, failed, confidence, self.share_of_days)
        verdict, reason, estimate, warning = judged
        return {
            "requirement": self.text,
            "verdict": verdict,
            "estimate": estimate.value if estimate else None,
            "interval": list(estimate.interval) if estimate and estimate.interval else None,
            "reason": reason,
            "warning": warning,
        }

    def _judge_days(self, values: Floats, failed: int, confidence: float, share: float) -> _Judgement:
        hits, days = int(self._holds(values).sum()), len(values) + failed
        low, high = statistics.share_bounds(hits, days, confidence)
        verdict = PASS if low >= share else FAIL if high < share else TOO_FEW
        reason = f"met in {hits:,} of {days:,} days" + (f", and {failed:,} failed to run" if failed else "")
        if verdict == TOO_FEW:
            needed = statistics.days_to_show(share, days - hits, confidence)
            reason += f"; a pass needs {needed:,} days with no further miss"
        return _Judgement(verdict, reason, statistics.Estimate(hits / days, (low, high)))

    def _judge_mean(self, values: Floats, failed: int, confidence: float, few_days: str) -> _Judgement:
        days = len(values)
        if failed:
            return _Judgement(FAIL, f"{failed:,} of {days + failed:,} days failed to run, so there is no mean")
        estimate, enough = statistics.mean(values, 2 * confidence - 1), statistics.days_for_a_rare_one(confidence)
        rare = f"a day as rare as 1 in {statistics.RARE}"
        if days < enough and few_days == "no verdict":
            return _Judgement(TOO_FEW, f"a verdict on a mean needs {enough:,} days, to include {rare}", estimate)
        if estimate.interval is None or days < _FEWEST_FOR_A_MEAN:
            return _Judgement(TOO_FEW, f"a verdict on a mean needs {_FEWEST_FOR_A_MEAN} days", estimate)
        reason = "the mean lies between {:,.6g} and {:,.6g}".format(*estimate.interval)
        if has_no_width(estimate.interval):
            unseen = statistics.share_bounds(0, days, confidence)[1]
            reason = f"all {days:,} days gave {estimate.value:,.6g}, but up to {100 * unseen:.2g}% of days may differ"
        ends = self._holds(estimate.interval)
        if not ends.all():
            return _Judgement(TOO_FEW if ends.any() else FAIL, reason, estimate)
        warning = f"{days:,} days may have missed {rare}, so a pass really needs {enough:,}" if days < enough else None
        return _Judgement(PASS, reason, estimate, warning)

    def _as_lower_bound(self, judged: _Judgement, censored: int) -> _Judgement:
        """A mean that is too low cannot pass an upper limit, nor fail a lower one."""
        reason = f"{judged.reason}; that is a lower bound, as the run ended first on {censored:,} of the days"
        if judged.verdict == (PASS if "<" in self.sign else FAIL):
            return _Judgement(TOO_FEW, f"{reason}, so a verdict needs longer runs", judged.estimate)
        return judged._replace(reason=reason)

    def _holds(self, values: ArrayLike) -> Bools:
        """Return which values meet the limit. One that differs from it by rounding alone is on it."""
        beyond = (np.asarray(values) - self.limit) * (1 if ">" in self.sign else -1)
        rounding = _ROUNDING * max(abs(self.limit), 1)
        held: Bools = beyond >= -rounding if "=" in self.sign else beyond > rounding
        return held


def overall(verdicts: Iterable[str]) -> str | None:
    """Return the worst of the verdicts, if there are any."""
    given = set(verdicts)
    return next((verdict for verdict in (FAIL, TOO_FEW, PASS) if verdict in given), None)
