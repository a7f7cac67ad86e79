"""Whatever our parsers are given, only our own errors come out."""

import contextlib
import json
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import FIXTURES, small_endgame, tree, write_libratus

import open_spiel_hs as hs
from open_spiel_hs import holdem
from open_spiel_hs.holdem.lines import follow_line

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*another game", "ignore::open_spiel_hs.HorizonWarning"
)

ours_only = contextlib.suppress(hs.InputError)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)


def near(*pieces):
    return st.lists(st.sampled_from(pieces) | st.characters(), max_size=9).map("".join)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "file"


def mutated(data, whole):
    start = data.draw(st.integers(0, 120) | st.integers(0, len(whole)))
    cut = data.draw(st.integers(0, 3) | st.just(len(whole)))
    return whole[:start] + data.draw(st.binary(max_size=3)) + whole[start + cut :]


def with_one_value_changed(data, content):
    if not isinstance(content, dict | list) or not content or data.draw(st.integers(0, 7)) == 7:
        return data.draw(JSON)
    key = data.draw(
        st.sampled_from(list(content if isinstance(content, dict) else range(len(content))))
    )
    content[key] = with_one_value_changed(data, content[key])
    return content


@settings(max_examples=600)
@given(near(*"AKT92soh+-:,[]/% .", "AKs", "QQ", "0.5", "[25%]", "[/25%]", "nan", "AsAs", "1e999"))
def test_ranges(text):
    with ours_only:
        weights = holdem.parse_range(text)
        assert ((weights >= 0) & (weights <= 1)).all()


@settings(max_examples=300)
@given(near(*"%xca,. -", "50", "2.5", "0", "9" * 400, "all"), st.booleans())
def test_sizes(text, raising):
    with ours_only:
        game = small_endgame("Ts3h2h5c9s", stack=5, **{"raises" if raising else "bets": text})
        assert all(0 <= min(n.committed) <= max(n.committed) <= 5 for n in game.setup.nodes)


@settings(max_examples=300)
@given(near("check", "call", "bet", "x", "a", "7", "9s", "Ts", "10d", ",", " ", "."))
def test_lines(text):
    setup = small_endgame().setup
    with ours_only:
        assert setup.nodes[follow_line(setup, text)[-1].node_index].children


@settings(max_examples=200)
@given(st.data())
def test_libratus_files(path, data):
    path.write_bytes(mutated(data, write_libratus(path).read_bytes()))
    with ours_only:
        assert np.isfinite(holdem.load_libratus(path).ranges).all()


@settings(max_examples=400)
@given(st.data(), st.booleans())
def test_policies(path, data, by_value):
    whole = (FIXTURES / "policy_v1.json").read_bytes()
    changed = (
        json.dumps(with_one_value_changed(data, json.loads(whole))).encode()
        if by_value
        else mutated(data, whole)
    )
    path.write_bytes(changed)
    with ours_only:
        rows = hs.load_policy(path, tree("kuhn")).action_probability_array
        np.testing.assert_allclose(rows.sum(axis=1), 1, atol=1e-6)


@settings(max_examples=300)
@given(st.data())
def test_damaged_checkpoints_never_load_as_another_run(path, data):
    original = FIXTURES / "tabular_v1.ckpt"
    path.write_bytes(mutated(data, original.read_bytes()))
    with ours_only:
        loaded = hs.load_solver(path, tree("goofspiel_4"))
        assert loaded.nash_conv() == hs.load_solver(original, tree("goofspiel_4")).nash_conv()


@settings(max_examples=400)
@given(st.data(), st.booleans())
def test_checkpoint_headers(path, data, auto):
    original = FIXTURES / ("auto_v1.ckpt" if auto else "tabular_v1.ckpt")
    with zipfile.ZipFile(original) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            if name == "header.json":
                content = json.dumps(with_one_value_changed(data, json.loads(content)))
            target.writestr(name, content)
    with ours_only, np.errstate(all="ignore"):
        if auto:
            assert (
                hs.solve(tree("kuhn"), 400, checkpoint=path, callback=lambda *_: True).nash_conv
                >= 0
            )
        else:
            solver = hs.load_solver(path, tree("goofspiel_4"))
            solver.run(2)
            assert solver.nash_conv() >= 0
