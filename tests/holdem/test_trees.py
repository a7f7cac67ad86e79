"""The trees that players build, their locks, and what they type and read.

The known answers are from the tests of postflop-solver (github.com/b-inary/postflop-solver).
"""

import itertools
import json
import warnings

import numpy as np
import pytest
from support import read_csv, shared, small_endgame, solved

import open_spiel_hs as hs
from open_spiel_hs import holdem
from open_spiel_hs.holdem import Lock
from open_spiel_hs.poker.holdem import cards, flops, grid
from open_spiel_hs.poker.holdem.lines import follow_line

FLOP = {"board": "QsJh2h", "ranges": ("AA", "KK"), "pot": 100, "stack": 1300}


def choices(line, **options):
    setup = holdem.Endgame(**FLOP | {"bets": "50%", "raises": "100%"} | options).setup
    node = setup.nodes[follow_line(setup, line)[-1].node_index]
    return ", ".join(setup.nodes[child].label for child in node.children)


@pytest.mark.parametrize(
    ("line", "options", "expected"),
    [
        ("", {"bets": "33 75"}, "check, bet 33, bet 75"),
        ("", {"bets": "30, 50, a"}, "check, bet 30, bet 50, all-in 1300"),
        ("", {"bets": "e"}, "check, bet 100"),
        ("b c 3c", {"bets": "e"}, "check, bet 300"),
        ("b c 3c b c 4c", {"bets": "e"}, "check, all-in 900"),
        ("", {"bets": "2e", "stack": 400}, "check, bet 100"),
        ("x b c 3c", {"donks": "10%"}, "check, bet 20"),
        ("x b c 3c x", {"donks": "10%"}, "check, bet 100"),
        ("b r c 3c", {"donks": ""}, "check"),
        ("b c 3c", {"donks": ""}, "check, bet 100"),
        ("x x 3c", {"donks": ""}, "check, bet 50"),
        ("x b c 3c x x 4c", {"donks": ""}, "check, bet 100"),
        ("x b c 3c", {"donks": {"river": ""}}, "check, bet 100"),
        ("b", {"max_raises": 0}, "fold, call"),
        ("b", {"max_raises": 1}, "fold, call, raise 250"),
        ("b r", {"max_raises": 1}, "fold, call"),
        ("b r", {"max_raises": {"turn": 1}}, "fold, call, raise 850"),
        ("b r", {"allin_threshold": "65%"}, "fold, call, all-in 1300"),
        ("b r", {"allin_threshold": 0.66}, "fold, call, raise 850"),
        ("x", {"remove_lines": "x b50%"}, "check"),
        ("b c 9d b", {"remove_lines": ["b c b r", "x"]}, "fold, call"),
        ("x b6.8", {"pot": 9.1, "bets": "50%,75%", "stack": 30}, "fold, call, raise 29.575"),
        ("x b75% r100%", {"bets": "50%,75%"}, "fold, call, raise 1075"),
        ("b r3x", {"raises": "3x,a"}, "fold, call, raise 450, all-in 1300"),
        ("x x [3♣]", {"board": "[Q♠ J♥ 2♥\ufe0f]"}, "check, bet 50"),
    ],
)
def test_trees(line, options, expected):
    assert choices(line, **options) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bets": "0.5"}, "ambiguous.*50%"),
        ({"raises": "2.5"}, "ambiguous.*2.5x"),
        ({"rake": 5}, "'5%'"),
        ({"rake": 0.05, "rake_cap": -1}, "rake_cap"),
        ({"allin_threshold": 67}, "allin_threshold"),
        ({"max_raises": 1.5}, "max_raises"),
        ({"donks": ("a", "a")}, "donks"),
        ({"remove_lines": ["x", "b"]}, "none of check, bet 50"),
        ({"remove_lines": ["b99"]}, "not possible"),
        ({"remove_lines": [""]}, "end with an action"),
    ],
)
def test_bad_trees(options, message):
    with pytest.raises(hs.InputError, match=message):
        choices("", **options)


def test_changed_sizes_and_differences_from_postflop_solver_get_a_note():
    with pytest.warns(UserWarning, match="33% is lifted.*33% and 75% are merged"):
        assert choices("", pot=0.55, stack=5, bets="33%,75%,150%") == "check, bet 1"
    with pytest.warns(UserWarning, match="98s-AKs"):
        assert holdem.parse_range("98s+").sum() == 4
    with pytest.warns(UserWarning, match="would take the first"):
        holdem.parse_range("QQ+,AA:0.5")
    with warnings.catch_warnings(action="error"):
        holdem.Endgame("QsJh2h3c", ("AKs+,97s+,QQ+,KK", "22"), 100, 100)


def test_ranges(tmp_path):
    def names(hands):
        return [holdem.HAND_NAMES[hand] for hand in np.flatnonzero(holdem.parse_range(hands))]

    assert names("AhAs-QhQs") == names("A♠A♥, K♥K♠, QsQh") == names("QsQh+")
    assert names("AsKh-AsJh") == ["AsJh", "AsQh", "AsKh"]
    deck = [rank + suit for rank in cards.RANKS for suit in "cdhs"]
    order = [deck[i] + deck[j] for i in range(52) for j in range(i)]
    assert order[:4] == ["2d2c", "2h2c", "2h2d", "2s2c"]
    (path := tmp_path / "range.txt").write_text(
        " ".join(str(i / 2000) for i in range(1326)), "utf-16"
    )
    weights = holdem.parse_range(str(path))
    for i in range(0, 1326, 17):
        assert weights @ holdem.parse_range(order[i]) == i / 2000
    for bad, message in (
        ("0.5 " * 1325, "1325 numbers"),
        ("AhAs-QdQs", "Unknown"),
        ("no.txt", "Cannot read"),
    ):
        with pytest.raises(hs.InputError, match=message):
            holdem.parse_range(bad)


@pytest.mark.parametrize(
    ("options", "locks"),
    [
        ({"rake": "5%", "rake_cap": 1}, None),
        ({"donks": "20%", "max_raises": 0}, None),
        ({"bets": "e,150%", "allin_threshold": 0.6, "remove_lines": "x x a"}, None),
        ({}, [Lock("b", {"fold": 0.25, "call": 0.75}), Lock("b", {"a": 1}, "TT")]),
        ({}, [Lock("x x", {"x": 0.5, "b": 0.5}, "AA"), Lock("x x Kc x", {"b70%": 1})]),
    ],
)
def test_each_feature_against_the_tabular_engine(options, locks):
    game = small_endgame(**options)
    fast, walked = (
        solved("dcfr", hs.walk_game(game, tabular=t), 5, locks=locks) for t in (False, True)
    )
    assert fast.nash_conv() == pytest.approx(walked.nash_conv(), rel=1e-9)
    assert fast.expected_returns() == pytest.approx(walked.expected_returns(), abs=1e-9)
    assert fast.nash_conv() != pytest.approx(solved("dcfr", small_endgame(), 5).nash_conv())
    assert holdem.spot(fast.average_policy()).range_ev == pytest.approx(walked.expected_returns())


def first_spot(game, locks=None, target=1e-5):
    return holdem.spot(hs.solve(game, target=target, locks=locks).policy)


def test_known_rake():
    rules = {"pot": 60, "stack": 970, "bets": "", "rake": 0.05, "rake_cap": 10}
    tie = first_spot(holdem.Endgame("2c6dTh", ("AA", "AA"), **rules))
    assert (*tie.range_pot_share, *tie.range_equity) == pytest.approx([28.5, 28.5, 0.5, 0.5])
    sure = first_spot(holdem.Endgame("AcAdKh", ("AA", "22"), **rules))
    assert (*sure.range_pot_share, *sure.combos) == pytest.approx([57, 0, 1, 6])


@pytest.mark.parametrize(
    ("oop", "pot", "lock", "shoves", "evs", "theirs"),
    [
        ("AsAh,QsQh", 20, Lock("a", {"fold": 0.25, "call": 0.75}), [1, 0], [27.5, 0], 6.25),
        ("AsAh,QsQh", 20, Lock("a", {"fold": 0.5, "call": 0.5}), [1, 1], [25, 5], 5),
        ("AsAh,QsQh,JsJh", 10, Lock("", {"x": 0.8, "a": 0.2}, "JJ"), [1, 0.3, 0.2], [15, 0, 0], 5),
    ],
)
def test_known_locks(oop, pot, lock, shoves, evs, theirs):
    found = first_spot(holdem.Endgame("2s3h4d6c7c", (oop, "KsKh"), pot, 10, "a"), [lock])
    assert found.strategy[:, 1] == pytest.approx(shoves, abs=1e-3)
    assert (*found.pot_share, found.range_pot_share[1]) == pytest.approx([*evs, theirs], abs=5e-3)


@pytest.mark.parametrize(
    ("lock", "message"),
    [
        (Lock("", {"fold": 1}), "not possible.*check, bet 7"),
        (Lock("", {"check": 0.5}), "sum to 0.5"),
        (Lock("", {"check": 1}, "22"), "OOP .* holds none"),
        (Lock("", {"check": 1}, "AA:0.5"), "drop the weights"),
        (Lock("b f", {"check": 1}), "nobody is to act"),
    ],
)
def test_bad_locks(lock, message):
    with pytest.raises(hs.InputError, match=message):
        hs.HSDCFRSolver(small_endgame(), locks=[lock])


def preset(**options):
    ranges = [shared(f"ranges/preset_{seat}.txt") for seat in ("oop", "ip")]
    bets = {"flop": "52%", "turn": "55%", "river": "70%"}
    return holdem.Endgame("QsJh2h", ranges, 180, 910, bets, "45%", **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "evs"), [({}, [105.11, 74.89]), ({"rake": "5%", "rake_cap": 30}, [95.57, 66.98])]
)
def test_the_preset(options, evs):
    found = first_spot(preset(**options), target=0.18)
    assert found.range_equity[0] == pytest.approx(0.55347, abs=1e-5)
    assert found.range_pot_share == pytest.approx(evs, abs=0.2)


def test_equity_against_dealing_every_card(tmp_path):
    game = small_endgame()
    policy = solved("cfr", game, 4).average_policy()
    found, other = holdem.spot(policy, "b"), holdem.spot(policy)
    reach = dict(zip(other.hands, other.weights * other.strategy[:, 1], strict=True))
    for hand, equity in zip(found.hands, found.equity, strict=True):
        won = total = 0
        for (theirs, weight), river in itertools.product(reach.items(), range(52)):
            board = (*game.setup.board, river)
            if len({*board, *cards.parse_cards(hand), *cards.parse_cards(theirs)}) == 9:
                strength = dict(zip(holdem.HAND_NAMES, cards.strengths(board), strict=True))
                won += weight * (1 + np.sign(strength[hand] - strength[theirs])) / 2
                total += weight
        assert equity == pytest.approx(won / total)
    assert found.action_ev[:, 0] + found.invested[1] == pytest.approx(0 * found.ev)
    assert (found.pot, *found.stacks, found.range_pot_share.sum()) == pytest.approx(
        [17, 16, 23, 17]
    )
    found.save(tmp_path / "a.csv"), found.save(tmp_path / "a.json")
    assert float(read_csv(tmp_path / "a.csv")[1]["equity"]) == found.equity[1]
    assert json.loads((tmp_path / "a.json").read_text())["range_ev"] == found.range_ev.tolist()


def test_the_grid_counts_all_sizes_as_betting():
    locks = [Lock("", {"x": 0.3, "b2": 0.25, "b5": 0.25, "a": 0.2})]
    found = holdem.spot(hs.CFRSolver(small_endgame(bets="20,50,a"), locks=locks).average_policy())
    assert "b70" in grid.as_text(found)
    assert "x30" not in grid.as_text(found)
    assert len(set(grid.as_text(found, colour=True).splitlines()[1].split("48;5;")[1:6])) >= 4


def test_the_distinct_flops():
    listed = dict(flops.distinct_flops())
    assert (len(listed), sum(listed.values()), set(listed.values())) == (1755, 22100, {4, 12, 24})
