"""Runs of commit 5c8277b with default controls: each result, and the checkpoint of its paths."""

import json
import shutil
from pathlib import Path

import pytest

import mcsim as mc

FOLDER = Path(__file__).with_name("5c8277b")
CORRECTED = {"jump-diffusion"}
"""Runs whose paths have changed since, because a fault in the model was mended."""


@pytest.mark.parametrize("name", sorted(file.stem for file in FOLDER.glob("*.json")))
def test_a_checkpoint_resumes_and_agrees_with_its_result(name, tmp_path):
    stored, file = mc.load(FOLDER / f"{name}.json"), shutil.copy(FOLDER / f"{name}.npz", tmp_path)
    table = json.loads((FOLDER / f"{name}.json").read_text())
    result = mc.simulate(stored, paths=2**17, checkpoint=file, tracked_paths=0)
    assert result.run["resumed_paths"] == 2**16
    assert result.run["controls"] == stored.run["controls"]
    # Any other warning means that the pilot of this seed took other paths.
    assert any("The last digits" in text for text in result.warnings) == (name not in CORRECTED)
    for output, old in stored.outputs.items():
        assert old.mean == table["outputs"][output]["mean"]
        # Half the paths are shared, so the difference has the error of the new estimate.
        assert abs(result[output].mean - old.mean) <= 4 * result[output].stderr + old.rounding


def test_a_checkpoint_of_other_keys_is_still_refused(tmp_path):
    file = shutil.copy(FOLDER / "jump-diffusion.npz", tmp_path)
    other = mc.Scenario.from_value(mc.load(FOLDER / "jump-diffusion.json").scenario)
    with pytest.raises(mc.InputError, match=r"jump_rate is 0\.5 there"):
        mc.simulate(other.replace({"market.jump_rate": 0.51}), checkpoint=file)
