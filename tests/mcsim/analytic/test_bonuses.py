import math

import numpy as np
import pytest
from checks import assert_agrees

from mcsim import Estimate, InputError
from mcsim.analytic import Bonuses, NormalWalk

WALK = NormalWalk(mean=-0.0346875, std=0.225)


def estimate(values):
    return Estimate.around(values.mean(), values.std() / math.sqrt(len(values)))


@pytest.mark.parametrize(("start", "burn_in"), [("threshold", 0), ("stationary", 400)])
def test_laws_match_the_funding_ratio_run_directly(start, burn_in):
    generator, ratio, ratios, paid = np.random.default_rng(0), np.full(50_000, 1.5), [], []
    for _ in range(burn_in + 6):
        grown = 1 + (ratio - 1) * np.exp(0.0346875 + 0.225 * generator.standard_normal(len(ratio)))
        ratio = np.minimum(grown, 1.5)
        ratios, paid = [*ratios[-5:], ratio], [*paid[-5:], grown / ratio - 1]
    counts = np.cumsum(np.array(paid) > 0, axis=0)
    third = (counts[1] == 0) & (counts[2] == 1)

    bonuses = Bonuses(WALK, 1.5, start)
    assert_agrees(estimate(third), bonuses.first_time(6)[3])
    assert_agrees(estimate(paid[2][third]), bonuses.first_size(6)[3])
    assert_agrees(estimate(ratio[counts[5] == 0]), bonuses.funding_ratio(6)[6])
    for number, chance in enumerate(bonuses.count(6)):
        assert_agrees(estimate(counts[5] == number), chance)


def test_the_base_case_to_seven_decimals():
    threshold, stationary = Bonuses(WALK, 1.5), Bonuses(WALK, 1.5, "stationary")
    mean, square = (threshold.payout_moment(40, p)[40] * math.exp(1.2 * p) for p in (1, 2))
    found = [
        mean,
        math.sqrt(square - mean**2),
        threshold.none_by(40)[40],
        stationary.none_by(40)[40],
        stationary.first_time(1)[1],
        stationary.funding_ratio(0)[0],
        stationary.long_run_bonus(),
    ]
    expected = [6.5997467, 3.5184764, 0.0211874, 0.1603144, 0.1993060, 1.3250047, 0.0133981]
    assert found == pytest.approx(expected, abs=5e-8)


@pytest.mark.parametrize(("power", "truth"), [(1, 6.1557366), (2, 6.1557366**2 + 3.2808508**2)])
def test_the_regenerative_sampler_gives_the_stationary_payout(power, truth):
    sampled = Bonuses(WALK, 1.5, "stationary").sample_payout_moment(40, power)
    assert_agrees(sampled, truth * math.exp(-1.2 * power))


def test_stationary_bonuses_arrive_at_the_long_run_rate():
    law = Bonuses(WALK, 1.5, "stationary").count(1000)
    assert law.sum() == pytest.approx(1, abs=1e-12)
    assert law @ np.arange(1001) == pytest.approx(1000 / WALK.entrance_mean(), rel=1e-10)


def test_conditional_means_keep_their_digits_far_out():
    # After 3,000 periods without a bonus, an event of chance 1e-19, the start is forgotten.
    threshold, stationary = Bonuses(WALK, 1.5), Bonuses(WALK, 1.5, "stationary")
    for name in ("first_size", "funding_ratio"):
        one, other = (getattr(bonuses, name)(3000)[-1] for bonuses in (threshold, stationary))
        assert one == pytest.approx(other, rel=1e-4)
    assert 0.05 < threshold.first_size(3000)[-1] < 0.055  # the paper's "just below 5.5%"


@pytest.mark.parametrize(
    ("call", "field"),
    [
        (lambda: Bonuses(WALK, 1), "threshold"),
        (lambda: Bonuses(NormalWalk(0, 1), 1.5, "stationary"), "start"),
        (lambda: Bonuses(WALK, 1.5, "stationary").payout_moment(40), "start"),
        (lambda: Bonuses(WALK, 1.5).sample_payout_moment(40), "start"),
        (lambda: Bonuses(NormalWalk(-1, 0), 1.5).funding_ratio(3), "periods"),
        (lambda: Bonuses(WALK, 1.5).payout_moment(8000, 8), "power"),
        (
            lambda: Bonuses(WALK, 1.5, "stationary").sample_payout_moment(4, excursions=1),
            "excursions",
        ),
    ],
)
def test_bad_input_is_refused(call, field):
    with pytest.raises(InputError) as caught:
        call()
    assert caught.value.field == field
