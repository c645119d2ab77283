import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mcsim as mc

NETWORK = mc.Network.untrained([3, 4, 2], seed=1)


def test_a_network_is_tanh_between_affine_layers():
    network = mc.Network([[[1, 2, 0.5], [0, -1, 0]], [[3, 1, -1]]])
    expected = 3 * np.tanh(0.1 + 0.4 + 0.5) + np.tanh(-0.2) - 1
    assert network([0.1, 0.2])[0] == pytest.approx(expected, rel=1e-6)


def test_the_seed_fixes_an_untrained_network():
    assert mc.Network.untrained([3, 4, 2], seed=1) == NETWORK
    assert mc.Network.untrained([3, 4, 2], seed=2) != NETWORK


def test_a_file_and_a_table_give_the_same_bits_back(tmp_path):
    NETWORK.save(tmp_path / "net.json")
    assert mc.Network.load(tmp_path / "net.json") == NETWORK
    assert mc.Network.from_value(json.loads(json.dumps(NETWORK.to_dict()))) == NETWORK


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table | {"format": 2}, "format is 2.*Upgrade"),
        (lambda table: table | {"kind": "sweep"}, "not a saved network"),
        (lambda table: [table], "not a saved network"),
        (lambda table: table | {"layers": table["layers"][:1]}, "damaged"),
        (lambda table: table | {"layers": table["layers"][::-1]}, "damaged"),
        (lambda table: table | {"layers": [[[float("nan"), 1]]]}, "damaged"),
        (lambda table: table | {"layers": None}, "damaged"),
    ],
)
def test_a_spoilt_file_is_refused(tmp_path, spoil, message):
    NETWORK.save(path := tmp_path / "net.json")
    path.write_text(json.dumps(spoil(json.loads(path.read_text()))))
    with pytest.raises(mc.InputError, match=message):
        mc.Network.load(path)


def test_a_pickle_and_a_missing_file_are_refused(tmp_path):
    (tmp_path / "net.pkl").write_bytes(pickle.dumps(NETWORK.layers))
    with pytest.raises(mc.InputError, match="not a saved network"):
        mc.Network.load(tmp_path / "net.pkl")
    with pytest.raises(mc.InputError, match="cannot be read"):
        mc.Network.load(tmp_path / "none.json")


@settings(derandomize=True, deadline=None, max_examples=200)
@given(st.floats(0, 1, exclude_max=True), st.integers(0, 255))
def test_a_changed_byte_never_gives_another_network(tmp_path_factory, place, byte):
    NETWORK.save(path := tmp_path_factory.getbasetemp() / "flipped.json")
    data = bytearray(path.read_bytes())
    data[int(place * len(data))] = byte
    path.write_bytes(data)
    try:
        loaded = mc.Network.load(path)
    except mc.InputError:
        return
    assert loaded == NETWORK


@pytest.mark.parametrize(
    ("call", "field"),
    [
        (lambda: mc.Network.untrained([3]), "sizes"),
        (lambda: mc.Network.untrained([0, 2]), "sizes"),
        (lambda: mc.Network.untrained([3, 2], seed=-1), "seed"),
        (lambda: NETWORK([0.1, 0.2]), "network"),
    ],
)
def test_bad_input_names_the_argument(call, field):
    with pytest.raises(mc.InputError) as error:
        call()
    assert error.value.field == field


def test_layers_must_fit_together():
    with pytest.raises(mc.InputError, match=r"layers\.1: the layer before has 1 units"):
        mc.Network([[[1, 0]], [[1, 2, 3]]])
