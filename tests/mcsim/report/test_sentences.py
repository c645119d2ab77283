"""A report's sentences are true. Measures are put into a saved result, so nothing is simulated."""

import dataclasses

import numpy as np
import pytest
from matplotlib.figure import Figure

import mcsim as mc
from mcsim.estimators.fan import Fan
from mcsim.report import words
from mcsim.report.pages import page_of
from mcsim.report.retitle import retitled
from mcsim.report.sections import answers, questions, risks


def changed(result, **run):
    return dataclasses.replace(
        result, scenario=result.scenario | {"run": result.scenario["run"] | run}
    )


def relabelled(result, name, **keys):
    output = dataclasses.replace(result[name], quantity=result.quantity(name).replace(keys))
    return dataclasses.replace(result, outputs=result.outputs | {name: output})


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"of": "ruin", "take": "first-passage"}, "until “Ruin” is first true, counted"),
        ({"of": "ruin", "take": "share-of-time"}, "the time that “Ruin” is true, within 30"),
        ({"of": "ruin", "take": "highest", "end": 5}, "“Ruin” is true at some time within 5"),
        ({"of": "terminal_wealth", "end": 5, "below": 100 / 3}, "wealth is below 33.3 after 5"),
        ({"of": "spent_pv", "below": 50}, "that the present value of spending is below 50"),
        ({"of": "inflation", "above": 0.01}, "inflation over a month is above 1% after"),
        ({"of": "wealth", "take": "first-passage", "start": 3, "below": 9}, "looking from year 3"),
        ({"of": "wealth", "take": "lowest", "below": 9}, "wealth, at the lowest point within 30"),
    ],
)
def test_a_measure_is_explained(endowment, keys, expected):
    result = changed(endowment, steps_per_year=12)
    assert expected in questions.sentence(result, "asked", mc.Measure(**keys))


def test_a_nominal_fall_is_marked_in_a_real_run(endowment):
    fall = mc.Measure(of="wealth", take="drawdown", real=False)
    assert "before inflation" in questions.sentence(changed(endowment, terms="real"), "x", fall)


def test_a_label_is_dated_only_where_it_means_the_horizon(endowment):
    own = relabelled(endowment, "terminal_wealth", label="Pot at the end of year 5, per 1 000")
    own = retitled(own, {"amounts_in": "millions"})
    assert answers.title(own, "terminal_wealth") == "Pot at the end of year 5, per 1 000"


def test_years_funded_are_ages_too(endowment):
    *_, funded = page_of(retitled(endowment, {"start_age": 60})).sections[1].answers
    assert funded.value == "30 years (age 90)"
    assert funded.text.startswith("In at least 9 of 10 futures")


def test_a_lone_quantile_at_zero_does_not_understate_ruin(stored):
    wealth, _ = page_of(stored("result")).sections[1].answers
    assert wealth.text.startswith("In at least 1 of 20 futures it is 0 or less.")


def test_a_label_cannot_reverse_the_digits_after_it(history):
    assert "\u202e" not in page_of(relabelled(history, "ruin", label="a\u202eb")).html()


def test_history_has_no_chances(history):
    ruin = page_of(history).sections[1].answers[1]
    assert ruin.text.startswith("The share of periods in which the money runs out")
    assert risks.worst(history).title == "The worst periods of history"
    burden = relabelled(history, "terminal_wealth", better="less")
    assert risks.worst(burden).title == "The lowest periods of history"


def test_few_paths_have_no_rare_tails(endowment):
    page = page_of(dataclasses.replace(endowment, run=endowment.run | {"paths": 5}))
    assert page.warnings[-1].startswith("With only 5 futures")
    assert page.sections[3].blocks[0].rows[0][1:-1] == ["Median", "Worst 1 in 4"]


def test_a_start_at_nothing_is_not_given_by_its_rounding(endowment):
    values = np.array([[0.03, 0.03], [6000, 8000]])
    fans = {"wealth": Fan.of(values, np.arange(2.0), [0.5])}
    assert "starts at" not in page_of(dataclasses.replace(endowment, tracked=fans)).lead
    assert page_of(endowment).lead.startswith("Wealth starts at 100.")


def test_a_steps_weight_is_drawn_from_its_start(endowment):
    values = np.array([[np.nan] * 2, [0.9] * 2, [0.4] * 2])
    fans = {"weight": Fan.of(values, np.arange(3.0), [0.5])}
    axes = Figure().subplots()
    changed(dataclasses.replace(endowment, tracked=fans), steps_per_year=1).plot("weight", ax=axes)
    assert axes.lines[0].get_xydata().tolist() == [[0, 0.9], [1, 0.9], [1, 0.4], [2, 0.4]]


def test_a_reward_is_not_said_to_be_discounted_at_the_cash_rate(endowment):
    planned = dataclasses.replace(endowment, scenario=mc.load("mean-variance").to_dict())
    assert "impatience" in words.present_values(planned)
