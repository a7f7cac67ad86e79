import json
import pickle

import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms import evaluate_bots, expected_game_score, exploitability
from open_spiel.python.bots.policy import PolicyBot
from support import read_csv, shared, small_endgame, solved

import open_spiel_hs as hs
from open_spiel_hs import holdem
from open_spiel_hs.poker.holdem import cards

RIVER = "Ts3h2h5c9s"


def test_the_polarised_river():
    game = holdem.Endgame(
        board=RIVER, ranges=("AA,QQ", "KK"), pot=100, stack=100, bets="a", raises="a"
    )
    solver = solved("hs-dcfr", game)
    assert solver.expected_returns() == pytest.approx([25, -25], abs=0.01)
    first, second = (holdem.spot(solver.average_policy(), line) for line in ("", "all-in"))
    assert first.strategy[:6, 1] == pytest.approx([1] * 6, abs=1e-3)
    assert first.strategy[6:, 1] == pytest.approx([0.5] * 6, abs=0.01)
    assert first.ev == pytest.approx([100] * 6 + [-50] * 6, abs=0.1)
    assert second.strategy[:, 1] == pytest.approx([0.5] * 6, abs=0.01)


@pytest.mark.parametrize("board", [RIVER, RIVER[:8]])
@pytest.mark.parametrize(
    ("name", "alternating"), [("hs-dcfr", True), ("hs-pcfr+", True), ("dcfr", False)]
)
def test_it_agrees_with_the_tabular_engine(board, name, alternating):
    game = small_endgame(board, bets="70%,a" if board == RIVER else "70%")
    fast, tabular = (
        hs.make_solver(name, hs.walk_game(game, tabular=t), 8, alternating_updates=alternating)
        for t in (False, True)
    )
    for _ in range(8):
        fast.evaluate_and_update_policy()
        tabular.evaluate_and_update_policy()
        assert fast.nash_conv() == pytest.approx(tabular.nash_conv(), rel=1e-9)
        assert fast.expected_returns() == pytest.approx(tabular.expected_returns(), abs=1e-9)


@pytest.mark.parametrize("board", [RIVER, RIVER[:8]])
def test_it_agrees_with_openspiels_best_response(board):
    game = small_endgame(board)
    solver = solved("hs-dcfr", game, 25)
    assert exploitability.nash_conv(game, solver.average_policy()) == pytest.approx(
        solver.nash_conv(), abs=1e-10
    )


def test_a_flop_agrees_with_the_tabular_engine():
    game = holdem.Endgame(
        "Ts3h2h",
        ("AhKh:0.7,TdTc:0.4", "AsAd"),
        10,
        7,
        bets={"flop": "a", "turn": ("", "a"), "river": ("a", "")},
    )
    fast, tabular = (solved("dcfr", hs.walk_game(game, tabular=t), 4) for t in (False, True))
    assert fast.nash_conv() == pytest.approx(tabular.nash_conv(), rel=1e-9)
    assert fast.expected_returns() == pytest.approx(tabular.expected_returns(), abs=1e-9)


@pytest.mark.parametrize("board", [RIVER, "AsKsQsJsTs", "7s7h7d2c2s", "Ts3h2h5c"])
def test_showdowns_agree_with_a_quadratic_evaluator(board):
    rng = np.random.default_rng(1)
    game = holdem.Endgame(
        board, rng.random((2, 1326)) * (rng.random((2, 1326)) < [[0.9], [0.4]]), 2, 0, bets=""
    )
    dealt = cards.parse_cards(board)
    apart = ~(cards.HANDS[:, None, :, None] == cards.HANDS[None, :, None, :]).any(axis=(2, 3))
    won = total = 0
    for full in [dealt] if len(dealt) == 5 else [(*dealt, c) for c in range(52) if c not in dealt]:
        strength = cards.strengths(full)
        odds = np.outer(*(game.ranges * (strength >= 0))) * apart
        won, total = won + (odds * np.sign(strength[:, None] - strength)).sum(), total + odds.sum()
    assert hs.CFRSolver(game).expected_returns() == pytest.approx(
        [won / total, -won / total], abs=1e-12
    )


@pytest.mark.parametrize(
    ("ranges", "board", "value"),
    [
        (("AA", "KK"), RIVER, 50),
        (("KK", "AA"), RIVER, -50),
        (("AA", "KK"), "2s3s4s5s6s", 0),
        (("AhAd", "AsAc"), RIVER, 0),
    ],
)
def test_always_winning_losing_and_tying(ranges, board, value):
    solver = solved("hs-pcfr+", holdem.Endgame(board, ranges, 100, 300), 300)
    assert solver.expected_returns()[0] == pytest.approx(value, abs=1e-6)


def test_blocked_hands_give_no_nan_and_never_appear(tmp_path):
    game = holdem.Endgame("QsJh2h7d3c", ("QQ:0.5,AcKc:0.0003", "AA,KK,QQ"), 100, 100)
    policy = solved("hs-dcfr", game, 100).average_policy()
    found = holdem.spot(policy)
    assert found.hands == ("AcKc", "QdQc", "QhQc", "QhQd")
    assert found.weights[0] == 0.0003
    assert np.isfinite([*found.ev, *found.strategy.flat, *found.action_ev.flat]).all()
    found.save(tmp_path / "a.csv"), found.save(tmp_path / "a.json")
    assert read_csv(tmp_path / "a.csv")[0]["weight"] == "0.0003"
    assert json.loads((tmp_path / "a.json").read_text())["hands"][1]["ev"] == found.ev[1]

    solver = solved("hs-dcfr", holdem.Endgame("QsJh2h7d3c", ("QQ:0.5", "AA,KK,QQ"), 100, 100), 200)
    assert solver.expected_returns()[0] == pytest.approx(50, abs=0.01)
    assert not [hand for hand in holdem.spot(solver.average_policy(), "check").hands if "Q" in hand]


def test_expected_values_at_a_line_agree_with_playing_it_out():
    game = small_endgame()
    policy = solved("cfr", game, 6).average_policy()
    found = holdem.spot(policy, "bet 7, call, Kd, check")
    assert found.hands == ("AhKh", "TdTc", "9h8h")
    for hand, evs in zip(found.hands, found.action_ev, strict=True):
        totals, mass = np.zeros(len(evs)), 0
        for first in np.flatnonzero(game.ranges[0]):
            if len({*cards.parse_cards(hand), *cards.HANDS[first]}) < 4:
                continue
            state, reach = game.new_initial_state(), game.ranges[0, first]
            for action in (
                first,
                holdem.HAND_NAMES.index(hand),
                2,
                1,
                cards.CARD_NAMES.index("Kd"),
                1,
            ):
                reach *= policy(state)[action] if state.current_player() == 0 else 1
                state.apply_action(int(action))
            mass += reach
            totals += [
                reach * expected_game_score.policy_value(state.child(a), [policy] * 2)[1]
                for a in state.legal_actions()
            ]
        np.testing.assert_allclose(evs, totals / mass, atol=1e-9)


def test_it_is_an_openspiel_game_that_bots_can_play():
    game, rng = small_endgame(), np.random.RandomState(0)
    pyspiel.random_sim_test(game, num_sims=5, serialize=False, verbose=False)
    bots = [PolicyBot(p, rng, solved("hs-dcfr", game, 20).average_policy()) for p in (0, 1)]
    for _ in range(10):
        state = game.new_initial_state()
        returns = evaluate_bots.evaluate_bots(state, bots, rng)
        assert sum(returns) == 0
        assert pickle.loads(pickle.dumps(state)).returns() == returns


def test_a_held_average_waits_and_a_held_current_policy_follows():
    solver = hs.HSDCFRSolver(small_endgame())
    solver.run(2)
    held = solver.average_policy(), solver.current_policy()
    before = [holdem.spot(policy).strategy for policy in held]
    solver.evaluate_and_update_policy()
    np.testing.assert_array_equal(holdem.spot(held[0]).strategy, before[0])
    assert not np.allclose(holdem.spot(held[1]).strategy, before[1])
    assert solver.average_policy() is held[0]
    assert not np.allclose(holdem.spot(held[0]).strategy, before[0])


def test_subgame3():
    game = holdem.load_libratus(shared("libratus/subgame3.txt"))
    solver = hs.DCFRSolver(game)
    for count, chips in ((0, 2863.4679), (2, 4100.41047), (1, 1776.75987), (2, 679.45829)):
        solver.run(count)
        assert solver.exploitability() == pytest.approx(chips, abs=5e-5)
    solver = solved("hs-dcfr", game)
    assert solver.exploitability() == pytest.approx(0.46, rel=0.2)
    assert solver.expected_returns()[0] == pytest.approx(42.9, abs=0.5)


def test_subgame2_at_the_start():
    solver = hs.HSDCFRSolver(holdem.load_libratus(shared("libratus/subgame2.txt")))
    assert solver.exploitability() == pytest.approx(3946.454, abs=5e-4)


@pytest.mark.slow
def test_subgame2_value():
    solver = solved("hs-dcfr", holdem.load_libratus(shared("libratus/subgame2.txt")))
    assert solver.expected_returns()[0] == pytest.approx(-24.9, abs=0.5)
