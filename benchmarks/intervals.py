"""How often the 95% intervals hold the truth, for every method on every headline strategy."""

import argparse

import numpy as np
from timing import Page

import mcsim as mc


def headline() -> dict[str, mc.Scenario]:
    fund = mc.load("bonus-fund").replace({"strategy.start": "threshold", "strategy.member": None})
    return {
        "constant-mix": mc.load("endowment"),
        "bonus-fund": fund,
        "mean-variance": mc.load("mean-variance"),
        "obpi": mc.load("obpi-european"),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1000)
    seeds = parser.parse_args().seeds
    studies = {name: mc.variance(scenario, seeds=seeds) for name, scenario in headline().items()}
    trials = [(name, trial) for name, study in studies.items() for trial in study.trials]

    rows = [["method", "statistics", "lowest", "highest", "pooled", "at a floor", "their lowest"]]
    for method in dict.fromkeys(trial.method for _, trial in trials):
        free, floored = (
            [t.coverage for _, t in trials if t.method == method and t.at_floor == at_floor]
            for at_floor in (False, True)
        )
        figures = (f"{x:.1%}" for x in (min(free), max(free), np.mean(free)))
        rows.append(
            [method, str(len(free)), *figures, str(len(floored)), f"{min(floored, default=1):.1%}"]
        )

    ratios = [["variance ratio of the mean", "controls", "antithetic", "sobol", "controls+sobol"]]
    for name, study in studies.items():
        means = [row for row in study.records() if row["statistic"] == "mean"]
        for output in dict.fromkeys(row["output"] for row in means):
            ratio = {
                row["method"]: row["variance_ratio"] for row in means if row["output"] == output
            }
            ratios.append([f"{name}, {output}", *(f"{ratio[m]:,.1f}" for m in ratios[0][1:])])

    odd = [
        f"{name}, {t.output}, {t.statistic}, {t.method}: {t.verdict}, coverage {t.coverage:.1%}, "
        f"bias {t.bias:.3g} ± {t.bias_stderr:.2g}"
        for name, t in trials
        if t.verdict != "ok" or (t.coverage > 0.98 and not t.at_floor)
    ]
    print(Page([f"{seeds:,} seeds of 16,384 paths", rows, ratios, "\n".join(odd) or "All are ok."]))


if __name__ == "__main__":
    main()
