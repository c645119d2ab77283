import json
import math

import pytest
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
