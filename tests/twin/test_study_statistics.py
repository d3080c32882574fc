import numpy as np
import pytest
from scipy import stats

from benchmarks.verdicts import Days, passes
from twin import InputError
from twin.studies.requirements import Requirement, overall
from twin.studies.statistics import cvar, days_to_show, mean, share_bounds

SLEEP = np.array([1.2, 2.4, 1.3, 1.3, 0.0, 1.0, 1.8, 0.8, 4.6, 1.4])


def judged(text, values, failed=0, few_days="warn", confidence=0.95):
    return Requirement.parse(text, ["rddp"]).judge(np.array(values, float), failed, confidence, few_days)


def test_the_interval_of_students_own_example_is_lengthened_towards_its_outlier_alone():
    """Student's interval is 0.7001142 to 2.4598858."""
    estimate = mean(SLEEP, 0.95)
    assert (estimate.value, estimate.interval[0]) == pytest.approx((1.58, 0.7001142))
    assert estimate.interval[1] > 2.46
    assert mean(-SLEEP, 0.95).interval == pytest.approx([-end for end in reversed(estimate.interval)])


def test_days_without_skew_have_students_interval():
    days = np.arange(10.0)
    assert mean(days, 0.95).interval == pytest.approx(stats.ttest_1samp(days, 0).confidence_interval(0.95))


@pytest.mark.parametrize("days", [Days(noise=0.2), Days(sigma=1), Days(noise=0.1, rare=0.05)], ids=str)
def test_the_interval_of_a_mean_covers_the_true_value_about_as_often_as_it_says(days):
    low, high = np.array([mean(values, 0.95).interval for values in days.drawn(2000, 59)]).T
    assert ((low <= days.mean) & (days.mean <= high)).mean() == pytest.approx(0.96, abs=0.025)


def test_one_day_gives_no_interval():
    assert mean(np.array([3.0]), 0.95) == (3, None)


@pytest.mark.parametrize(("tail", "expected"), [(0.1, 10), (0.2, 9.5), (0.25, (10 + 9 + 8 / 2) / 2.5), (0.01, 10)])
def test_cvar_is_the_mean_of_the_tail_with_a_part_of_its_last_day(tail, expected):
    assert cvar(np.arange(1.0, 11), tail, 0.95) == (pytest.approx(expected), None)


@pytest.mark.parametrize(
    ("draw", "true"),
    [("standard_normal", stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1), ("standard_exponential", 1 - np.log(0.1))],
)
@pytest.mark.parametrize("days", [30, 200])
def test_the_interval_of_cvar_covers_the_true_value_as_often_as_it_says(draw, true, days):
    studies = getattr(np.random.default_rng(0), draw)((1500, days))
    low, high = np.array([cvar(values, 0.1, 0.95).interval for values in studies]).T
    assert ((low <= true) & (true <= high)).mean() == pytest.approx(0.95, abs=0.025)


@pytest.mark.parametrize(("hits", "days"), [(0, 7), (3, 10), (57, 60), (30, 30)])
def test_bounds_on_a_share_are_those_of_the_exact_binomial_test(hits, days):
    low = stats.binomtest(hits, days, alternative="greater").proportion_ci(0.95).low
    high = stats.binomtest(hits, days, alternative="less").proportion_ci(0.95).high
    assert share_bounds(hits, days, 0.95) == pytest.approx((low, high))


def test_the_days_needed_are_those_of_wilks():
    assert [days_to_show(0.95, misses, 0.95) for misses in range(4)] == [59, 93, 124, 153]


@pytest.mark.parametrize(
    ("values", "failed", "verdict"),
    [
        ([1] * 59, 0, "pass"),
        ([0.99] * 59, 0, "pass"),
        ([1] * 58, 0, "too few samples"),
        ([1] * 59, 1, "too few samples"),
        ([1] * 92, 1, "pass"),
        ([1] * 20 + [0.98] * 10, 0, "fail"),
        ([1] * 20, 10, "fail"),
        ([], 5, "fail"),
        ([], 0, "too few samples"),
    ],
)
def test_a_share_of_days_is_judged_with_failed_days_as_misses(values, failed, verdict):
    assert judged("load_served.critical >= 99% in 95% of days", values, failed)["verdict"] == verdict


@pytest.mark.parametrize(
    ("limit", "failed", "verdict"),
    [(6.26, 0, "pass"), (6.25, 0, "too few samples"), (2.75, 0, "too few samples"), (2.74, 0, "fail"), (9, 1, "fail")],
)
def test_a_mean_is_judged_by_one_sided_tests(limit, failed, verdict):
    # 4.5 ± 1.833 standard errors of 0.9574 is 2.745 to 6.255.
    assert judged(f"mean cost.social <= {limit}", range(10), failed)["verdict"] == verdict


SKEWED = [*(Days(sigma) for sigma in (0.5, 1, 1.5)), *(Days(noise=noise, rare=0.05) for noise in (0, 0.1, 0.2))]


@pytest.mark.parametrize("days", SKEWED, ids=str)
def test_a_mean_just_over_its_limit_passes_at_most_8_times_in_100(days):
    """Of 4,000 studies, a share near 6% has a standard error under 0.4%."""
    assert passes(f"mean cost.score <= {days.mean - 1e-6}", days.drawn(4000, 59), "no verdict") <= 0.08


@pytest.mark.parametrize("days", [Days(sigma=1), Days(noise=0.05, rare=0.05)], ids=str)
def test_so_does_a_mean_just_under_a_lower_limit(days):
    served = 1 - days.drawn(4000, 59) / 100
    assert passes(f"mean load_served.all >= {1 - days.mean / 100 + 1e-8}", served, "no verdict") <= 0.08


@pytest.mark.parametrize(("days", "limit"), list(zip(SKEWED, (1.4, 2.5, 5, 1.3, 1.3, 1.3), strict=True)), ids=str)
def test_a_mean_well_inside_its_limit_passes(days, limit):
    assert passes(f"mean cost.score <= {limit}", days.drawn(300, 59), "no verdict") >= 0.85


@pytest.mark.parametrize(("confidence", "needed"), [(0.9, 45), (0.95, 59), (0.99, 90)])
def test_a_mean_needs_days_enough_to_include_a_rare_one(confidence, needed):
    """That is the least n for which 0.95 ** n is at most 1 - confidence."""

    def outcome(days, few_days):
        return judged("mean cost.score <= 1000", range(days), 0, few_days, confidence)

    refused, warned = outcome(needed - 1, "no verdict"), outcome(needed - 1, "warn")
    assert (refused["verdict"], warned["verdict"]) == ("too few samples", "pass")
    assert f"needs {needed} days" in refused["reason"]
    assert f"needs {needed}" in warned["warning"]
    for enough in (outcome(needed, "no verdict"), outcome(needed, "warn")):
        assert (enough["verdict"], enough["warning"]) == ("pass", None)


def test_equal_days_are_not_said_to_fix_the_mean():
    """If 4.95% of days differ, 59 days miss them all one time in 20."""
    assert "up to 5% of days may differ" in judged("mean violations.voltage <= 0", [0] * 59)["reason"]


def test_a_few_equal_days_prove_no_mean():
    assert judged("mean violations.voltage <= 0", [0] * 3)["verdict"] == "too few samples"


@pytest.mark.parametrize(
    "text",
    [
        "rddp: voltage_pu.min>0.95 in 90%",
        " rddp :voltage_pu.min > 95 % on 90 % of the days",
        "rddp:voltage_pu.min>.95in9e1%",
    ],
)
def test_a_requirement_is_read_however_it_is_spaced(text):
    read = Requirement.parse(text, ["rddp"])
    assert (read.label, read.figure, read.sign, read.limit, read.share_of_days) == (
        "rddp",
        "voltage_pu.min",
        ">",
        0.95,
        0.9,
    )


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("cheap", "not a requirement"),
        ("cost.social <= 30,000 in 90%", "not a requirement"),
        ("cost.social <= 5", "either the mean"),
        ("mean cost.socal <= 5", "Did you mean 'cost.social'"),
        ("rdp: mean cost.social <= 5", "Did you mean 'rddp'"),
        ("mean cost.social <= 5%", "not in per cent"),
        ("load_served.critical >= 99 in 95%", "0.99 or as 99%"),
        ("load_served.critical >= 99% in 100%", "no number of samples"),
    ],
)
def test_a_requirement_that_could_be_misread_is_refused(text, said):
    with pytest.raises(InputError, match=said):
        Requirement.parse(text, ["rddp"])


def test_the_worst_verdict_stands():
    assert [overall(each) for each in ([], ["pass"], ["pass", "too few samples"], ["too few samples", "fail"])] == [
        None,
        "pass",
        "too few samples",
        "fail",
    ]
