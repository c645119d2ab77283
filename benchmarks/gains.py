"""What variance reduction does on the two jobs that the coverage study leaves out."""

from timing import Page

import mcsim as mc


def main() -> None:
    fund = mc.load("endowment")
    benefits = mc.simulate(
        fund.replace({"strategy.spending.amount": 2.31}),
        years=300,
        steps_per_year=4,
        measure="risk-neutral",
        outputs=["spent_pv"],
    )["spent_pv"]
    rows = [["a million paths", "estimate", "relative error", "variance reduction"]]
    cases = {"market value of benefits, controls": benefits}
    for controls in (False, True):
        rare = fund.replace({"strategy.spending.amount": 1.2})
        result = mc.simulate(rare, importance="ruin", controls=controls, outputs=["ruin"])
        cases[f"rare ruin, importance{' and controls' * controls}"] = result["ruin"]
    for name, output in cases.items():
        figures = f"{output.stderr / output.mean:.3%}", f"{output.variance_reduction:,.0f}"
        rows.append([name, str(output.estimate), *figures])
    print(Page([rows]))


if __name__ == "__main__":
    main()
