"""Whatever our parsers are given, only our own errors come out, and what they accept is sound."""

import contextlib
import json
import re
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import FIXTURES, small_endgame, tree, write_libratus

import open_spiel_hs as hs
from open_spiel_hs import holdem
from open_spiel_hs.poker.holdem.lines import follow_line

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*another game", "ignore:In this tree", "ignore::open_spiel_hs.HorizonWarning"
)

JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=4,
)


def fuzzed(*strategies, examples=150):
    """Runs a test on seeded inputs. Over a fifth must pass its assertions, and some be refused."""

    def decorate(check):
        def test(path):
            accepted = []

            @settings(max_examples=examples)
            @given(st.tuples(*strategies))
            def each(arguments):
                accepted.append(False)
                with contextlib.suppress(hs.InputError):
                    check(path, *arguments)
                    accepted[-1] = True

            each()
            assert 0.2 < np.mean(accepted) < 0.95

        return test

    return decorate


def mostly(valid, separator, wild):
    """Lists of valid items, of which some have a wild one among them."""
    items = st.sampled_from(valid)
    lists = st.lists(items, min_size=1, max_size=3) | st.lists(items | wild, max_size=3)
    return lists.map(separator.join)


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


RANGES = "AKs", "QQ+", "T9s-65s", "A2o:0.5", "[25%]K9[/25%]", "AsKh:0", "22-99:1"
WILD_RANGE = near(*"AKT92soh+-:,[]/% .", "AKs", "0.5", "[25%]", "[/25%]", "nan", "AsAs", "1e999")
SIZES = "50%", "a", "33", "250%", "2.5c", "0.1%"


@fuzzed(mostly(RANGES, ",", WILD_RANGE), examples=400)
def test_ranges(_, text):
    weights = holdem.parse_range(text)
    assert ((weights >= 0) & (weights <= 1)).all()


@fuzzed(mostly(SIZES, ",", near(*"%xca,. -", "50", "2.5", "0", "9" * 400, "all")), st.booleans())
def test_sizes(_, text, raising):
    game = small_endgame("Ts3h2h5c9s", stack=5, **{"raises" if raising else "bets": text})
    assert all(0 <= min(n.committed) <= max(n.committed) <= 5 for n in game.setup.nodes)


LINES = "", "x", "b", "x b", "x x 9s", "check, bet 7, call, Kd", "b c 9s x", "b a"
SETUP = small_endgame().setup


WORDS = "call", "x", "a", "7", "9s", "Ts", "10d", " "


@fuzzed(st.sampled_from(LINES), near(*WORDS), st.booleans())
def test_lines(_, start, more, whole):
    line = start if whole else f"{start} {more}"
    assert SETUP.nodes[follow_line(SETUP, line)[-1].node_index].children


def with_a_number_changed(data, whole):
    numbers = list(re.finditer(rb"(?<= )[\d.]+(?=\s)", whole))
    start, stop = data.draw(st.sampled_from(numbers)).span()
    return whole[:start] + repr(data.draw(st.floats(0, 1) | st.floats())).encode() + whole[stop:]


@fuzzed(st.data(), st.sampled_from([with_a_number_changed, mutated]), examples=80)
def test_libratus_files(path, data, change):
    path.write_bytes(change(data, write_libratus(path).read_bytes()))
    assert np.isfinite(holdem.load_libratus(path).ranges).all()


def with_a_row_changed(data, content):
    first, second = data.draw(st.sampled_from(content["policy"]))["actions"]
    first["probability"] = data.draw(st.floats(0, 1) | st.floats(-1, 2))
    second["probability"] = 1 - first["probability"]
    return content


@fuzzed(st.data(), st.sampled_from([with_a_row_changed, with_one_value_changed, None]))
def test_policies(path, data, change):
    whole = (FIXTURES / "policy_v1.json").read_bytes()
    changed = json.dumps(change(data, json.loads(whole))).encode() if change else None
    path.write_bytes(changed or mutated(data, whole))
    rows = hs.load_policy(path, tree("kuhn")).action_probability_array
    assert rows.min() >= -1e-5
    np.testing.assert_allclose(rows.sum(axis=1), 1, atol=1e-5)


def with_an_entrys_header_changed(data, whole):
    """Zip files have bytes that nothing checks, such as dates."""
    start = data.draw(st.sampled_from([m.start() for m in re.finditer(rb"PK\x03\x04", whole)]))
    place = start + data.draw(st.integers(0, 40))
    return whole[:place] + data.draw(st.binary(min_size=1, max_size=1)) + whole[place + 1 :]


@fuzzed(st.data(), st.sampled_from([with_an_entrys_header_changed, mutated]), examples=200)
def test_damaged_checkpoints_never_load_as_another_run(path, data, change):
    original = FIXTURES / "tabular_v1.ckpt"
    path.write_bytes(change(data, original.read_bytes()))
    loaded = hs.load_solver(path, tree("goofspiel_4"))
    assert loaded.nash_conv() == hs.load_solver(original, tree("goofspiel_4")).nash_conv()


def with_a_count_changed(data, header):
    run = data.draw(st.sampled_from(list(header["runs"].values())))
    holder, name = data.draw(st.sampled_from([(run, "iteration"), (run["recipe"], "horizon")]))
    holder[name] = data.draw(st.integers(-5, 3000))
    return header


@fuzzed(
    st.data(),
    st.booleans(),
    st.sampled_from([with_one_value_changed, with_a_count_changed]),
    examples=300,
)
def test_checkpoint_headers(path, data, auto, change):
    original = FIXTURES / ("auto_v1.ckpt" if auto else "tabular_v1.ckpt")
    with zipfile.ZipFile(original) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            if name == "header.json":
                content = json.dumps(change(data, json.loads(content)))
            target.writestr(name, content)
    with np.errstate(all="ignore"):
        if auto:
            result = hs.solve(tree("kuhn"), 400, checkpoint=path, callback=lambda *_: True)
            assert result.nash_conv >= 0
        else:
            solver = hs.load_solver(path, tree("goofspiel_4"))
            solver.run(2)
            assert solver.nash_conv() >= 0
