import json
import os
import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from toys import MARKET, Walk

import mcsim as mc
from mcsim.examples import files
from mcsim.io.export import as_csv, save
from mcsim.io.load import load_scenario

TEXT = files()["endowment"].read_text() + "# Stiftung für Bücher, à 4 %\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_a_scenario_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "fund.toml"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert mc.load(path).to_dict() == mc.load("endowment").to_dict()


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("market.volatility=20", r"market\.volatility: 20 is out of range.*write 0\.20"),
        ("market.rate=3", r"market\.rate: .*write 0\.03"),
        ("market.drift=nan", r"market\.drift: nan is not a finite number"),
        ("market.type=black-sholes", r"market\.type: .*Did you mean 'black-scholes'"),
        (
            "strategy.type=no_such_module:Glide",
            r"strategy\.type: cannot import.*beside the scenario",
        ),
        ("strategy.type=json:JSONDecoder", r"strategy\.type: .*subclass of Strategy"),
        ("strategy.welth=1", r"strategy\.welth: unknown key\. Did you mean 'wealth'"),
        ("strategy.wealth=true", r"strategy\.wealth: expected a number"),
        ('strategy.wealth="1,000"', r"strategy\.wealth: .*without quotes"),
        ("strategy.spending=4", r"strategy\.spending: expected a table.*fixed"),
        ("strategy.spending={amount=4}", r"strategy\.spending\.type: this is required"),
        ('strategy.spending={type="fixed"}', r"strategy\.spending\.amount: this is required"),
        ("strategy.contributions={amount=1, raise_by=3}", r"contributions\.raise_by: .*0\.03"),
        ("strategy.contributions={years=[0,1], amounts=[1]}", r"contributions\.amounts: "),
        ("run.years=30.01", r"run\.years: .*not a whole number of steps\. Use years = 30,"),
        ("run.steps_per_year=1e6", r"run\.steps_per_year: .*limit of 1,000,000"),
        ("run.paths=1e14", r"run\.paths: .*at most 10,000,000,000,000"),
        ("run.paths=10.5", r"run\.paths: expected a whole number"),
        ("run.measure=risk_neutral", r"run\.measure: .*Did you mean 'risk-neutral'"),
        ("run.quantiles=[5, 95]", r"run\.quantiles: .*write 0\.05"),
        ("run.block_size=1000", r"run\.block_size: .*such as 1024"),
        ('run.tolerance={output="ruin"}', r"run\.tolerance\.absolute: give either"),
        ("format=2", r"format: .*Upgrade"),
        ("runs.paths=5", r"runs: unknown key\. Did you mean 'run'"),
        ("run.years.x=5", r"run\.years\.x: there is no such entry"),
        ("run.paths", r"--set: expected KEY=VALUE"),
    ],
)
def test_bad_input_names_the_field_and_the_fix(assignment, message):
    with pytest.raises(mc.InputError, match=message):
        load_scenario("endowment", [assignment])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("0.015", "1.5%").encode(), r"(?s)line 5.*rate = 1\.5%"),
        (TEXT.replace("rate = ", "rate\xa0= ").encode(), r"invisible character, U\+00A0"),
        (b"", "market: this is required"),
        (bytes(range(256)) * 9, "not a text file"),
        (b'{"scenario": {}, "outputs": {}, "format": 1}', "damaged"),
        (b'{"scenario": {}, "outputs": {}, "format": 99}', "Upgrade"),
    ],
    ids=["percent", "invisible", "empty", "binary", "damaged", "newer"],
)
def test_a_malformed_file(tmp_path, content, message):
    (tmp_path / "bad.toml").write_bytes(content)
    with pytest.raises(mc.InputError, match=message):
        mc.load(tmp_path / "bad.toml")


junk = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text("abc", max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["type", "amount", "years"]), inner)
    ),
    max_leaves=5,
)
keys = [
    (table, key)
    for table, keys in mc.load("endowment").to_dict().items()
    if table != "format"
    for key in keys
]


@settings(derandomize=True, deadline=None, max_examples=600)
@given(st.sampled_from(keys), junk)
def test_any_value_is_accepted_or_refused_by_name(key, value):
    table = tomllib.loads(TEXT)
    table[key[0]][key[1]] = value
    try:
        outcome = mc.Scenario.from_value(table).to_dict()
    except mc.InputError as error:
        outcome = error.field
    assert (
        outcome.startswith(key[0])
        if isinstance(outcome, str)
        else json.dumps(outcome, allow_nan=False)
    )


@pytest.fixture(scope="module")
def result():
    return mc.simulate(Walk(), MARKET, years=1, paths=100, controls=False)


def test_a_saved_result_opens_whole_and_runs_again(tmp_path, result):
    save(result, tmp_path / "result.json")
    loaded = mc.load(tmp_path / "result.json")
    assert loaded.to_dict() == result.to_dict()
    assert str(loaded) == str(result)
    assert loaded["end"].quantile(0.025).ci == result["end"].quantile(0.025).ci
    again = mc.simulate(load_scenario(tmp_path / "result.json"))
    assert mc.simulate(loaded)["end"].mean == result["end"].mean
    assert again.to_dict()["outputs"] == result.to_dict()["outputs"]
    assert result.to_pandas().loc["end", "stderr"] == result["end"].stderr


def test_a_failed_save_leaves_the_old_file(tmp_path, result, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    (tmp_path / "result.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(mc.InputError, match="No space left"):
        save(result, tmp_path / "result.csv")
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("result.csv", "old")]


def test_users_text_stays_text(result):
    assert as_csv([{"output": "=1+1", "mean": -2.0}]).splitlines()[1] == "'=1+1,-2.0"
    table = result.to_dict()
    table["outputs"]["<script>"] = table["outputs"]["end"]
    page = mc.Result.from_dict(table)._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page


def test_scenarios_in_two_folders_each_get_their_own_module(tmp_path):
    for folder in "ab":
        (tmp_path / folder).mkdir()
        code = f"from toys import Walk\nclass Fund(Walk):\n    level: float = {ord(folder)}\n"
        (tmp_path / folder / "same_name.py").write_text(code)
        text = (
            TEXT.partition("[strategy]")[0]
            + '[strategy]\ntype = "same_name:Fund"\n[run]\nyears = 1'
        )
        (tmp_path / folder / "fund.toml").write_text(text)
    assert [mc.load(tmp_path / f / "fund.toml").strategy.level for f in "aba"] == [97, 98, 97]


def test_a_file_that_is_set_on_an_example_is_found_in_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bundled = files()["history"].with_name("synthetic-returns.csv")
    (tmp_path / "mine.csv").write_bytes(bundled.read_bytes())
    assert load_scenario("history", ["market.file=mine.csv"]).market.file.samefile("mine.csv")
    assert load_scenario("history", ["run.years=20"]).setup.steps == 20


def test_setting_another_key_leaves_an_example_its_own_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bundled = files()["history"].with_name("synthetic-returns.csv")
    (tmp_path / bundled.name).write_bytes(bundled.read_bytes())
    assert load_scenario("history", ["run.years=20"]).market.file.samefile(bundled)
    assert load_scenario("history", [f"market.file={bundled.name}"]).market.file.samefile(
        bundled.name
    )
