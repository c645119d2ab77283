import json
import math

import jax.numpy as jnp
import pytest
from data_files import table, write
from scipy import stats
from toys import MARKET, Walk

import mcsim as mc


class Known(Walk):
    error: float = 0.0

    def known_means(self, setup):
        return {"end": 0.0, "grown": math.exp(setup.years / 8), "low": stats.norm.cdf(-0.5)}

    def controls(self, state):
        return {"square": state**2, "end": state}

    def control_means(self, setup):
        return {"square": setup.years, "end": self.error}


def study(error=0.0, **options):
    return mc.variance(Known(error=error), MARKET, years=4, steps_per_year=2, paths=4096, **options)


def test_every_method_is_unbiased_and_covers():
    result = study(seeds=300)
    assert result.honest
    assert len(result.pooled_coverage) == 9
    # At least 300 independent trials stand behind each figure: 4 standard errors are 5%.
    assert all(0.90 < coverage < 0.995 for coverage in result.pooled_coverage.values())
    assert 0.935 < sum(result.pooled_coverage.values()) / 9 < 0.965
    rows = {(r["method"], r["output"], r["statistic"]): r for r in result.records()}
    assert rows["sobol", "grown", "mean"]["variance_ratio"] > 10
    assert rows["antithetic", "end", "mean"]["at_floor"]
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["format"] == 1


def test_a_wrong_control_mean_fails():
    result = study(error=0.02, seeds=50, methods=["controls"], convergence=True)
    assert not result.honest
    assert {t.method for t in result.trials if not t.verdict.islower()} == {"controls"}
    assert "BIASED" in str(result)
    assert len(result.plot().axes) == 3


def test_an_unknown_method_is_refused():
    with pytest.raises(mc.InputError, match="Did you mean 'sobol'"):
        study(methods=["controls+sobel"])


def test_one_method_needs_no_list():
    assert list(study(seeds=10, methods="controls").preparation) == ["plain", "controls"]


def test_a_fixed_set_of_paths_is_refused(tmp_path):
    file = write(tmp_path, table("Year,Stocks", range(1990, 2008), [0.2, -0.15, 0.1] * 6))
    market = mc.History(file=file, assets="Stocks", cash=0.0, units="fraction", method="rolling")
    fund = mc.strategies.ConstantMix(wealth=1, weights=0.5)
    with pytest.raises(mc.InputError, match="market: this has a fixed set of paths"):
        mc.variance(fund, market, years=5, steps_per_year=1, paths=14)


def test_a_seed_that_is_not_finite_is_refused_though_the_truth_is(monkeypatch):
    class Gappy(Walk):
        def outputs(self, state):
            return {"end": jnp.where(state > 4, jnp.nan, state)}

    truths = {("end", "mean"): mc.Estimate.around(0, 0)}, set()
    monkeypatch.setattr("mcsim.studies.variance._Study.truths", lambda _: truths)
    with pytest.raises(mc.InputError, match="end is not finite on some paths"):
        mc.variance(Gappy(), MARKET, years=4, steps_per_year=2, paths=4096, seeds=10)
