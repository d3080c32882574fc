import numpy as np
import pytest
from scipy import stats

from twin import InputError
from twin.studies.requirements import Requirement, overall
from twin.studies.statistics import cvar, days_to_show, mean, share_bounds

SLEEP = np.array([1.2, 2.4, 1.3, 1.3, 0.0, 1.0, 1.8, 0.8, 4.6, 1.4])


def judged(text, values, failed=0):
    return Requirement.parse(text, ["rddp"]).judge(np.array(values, float), failed, 0.95)


def test_the_interval_of_a_mean_is_that_of_students_own_example():
    estimate = mean(SLEEP, 0.95)
    assert (estimate.value, *estimate.interval) == pytest.approx((1.58, 0.7001142, 2.4598858))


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
    [(2.30, 0, "pass"), (2.29, 0, "too few samples"), (0.87, 0, "too few samples"), (0.86, 0, "fail"), (9, 1, "fail")],
)
def test_a_mean_is_judged_by_one_sided_tests(limit, failed, verdict):
    # 1.58 ± 1.833 standard errors of 0.389 is 0.867 to 2.293.
    assert judged(f"mean cost.social <= {limit}", SLEEP, failed)["verdict"] == verdict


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
