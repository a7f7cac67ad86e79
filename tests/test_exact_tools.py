"""The drop-ins for OpenSpiel's exact tools, against OpenSpiel's own on games that have no ties."""

import copy
import importlib
import pickle
import re

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import (
    best_response,
    cfr_br,
    expected_game_score,
    fictitious_play,
    get_all_states,
    mmd_dilated,
    policy_aggregator,
)
from support import ROOT, SMALL_STRUCTURED, python, solved, tree
from toy_games import random_game

import open_spiel_hs as hs

MODULES = (
    *("best_response", "expected_game_score", "policy_aggregator", "fictitious_play", "cfr_br"),
    *("mmd_dilated", "external_sampling_mccfr", "outcome_sampling_mccfr"),
)
GAMES = {
    "zero-sum": lambda: random_game(1),
    "general sum": lambda: random_game(7, zero_sum=False),
    "three players": lambda: random_game(2, players=3),
    "imperfect recall": lambda: next(
        game
        for game in (random_game(seed, perfect_recall=False) for seed in range(99))
        if not hs.walk_game(game).perfect_recall
    ),
    "kuhn": lambda: pyspiel.load_game("kuhn_poker"),
    "simultaneous": lambda: pyspiel.load_game("goofspiel(num_cards=3,imp_info=True)"),
}
pytestmark = pytest.mark.filterwarnings("error:This .* is OpenSpiel's own")


def noisy(game, seed):
    policy = policy_lib.TabularPolicy(game)
    odds = np.random.default_rng(seed).random(policy.legal_actions_mask.shape)
    odds *= policy.legal_actions_mask
    policy.action_probability_array = odds / odds.sum(axis=1, keepdims=True)
    return policy


def states_of(game):
    return list(get_all_states.get_all_states(game, include_chance_states=True).values())


def moves(state, player):
    return state.current_player() == player or state.is_simultaneous_node()


@pytest.mark.parametrize("name", MODULES)
def test_every_name_that_openspiel_defines_is_offered(name):
    theirs = importlib.import_module(f"open_spiel.python.algorithms.{name}")
    defined = [
        n for n, x in vars(theirs).items() if getattr(x, "__module__", "") == theirs.__name__
    ]
    assert defined
    assert [n for n in defined if not hasattr(getattr(hs, name), n)] == []


@pytest.mark.parametrize("name", GAMES)
def test_best_responses_and_values_at_every_state(name):
    game = GAMES[name]()
    policy = noisy(game, 0)
    for player in range(game.num_players()):
        ours, theirs = (
            module.BestResponsePolicy(game, player, policy)
            for module in (hs.best_response, best_response)
        )
        assert set(ours.infosets) == set(theirs.infosets)
        for state in states_of(game):
            assert ours.value(state) == pytest.approx(theirs.value(state))
            if moves(state, player):
                assert ours.action_probabilities(state) == theirs.action_probabilities(state)
                action = state.legal_actions(player)[-1]
                assert ours.q_value(state, action) == pytest.approx(theirs.q_value(state, action))
        profile = [ours if p == player else policy for p in range(game.num_players())]
        start = game.new_initial_state()
        earned = hs.expected_game_score.policy_value(start, profile)[player]
        assert earned == pytest.approx(theirs.value(start))


def test_the_cpp_best_response():
    game = pyspiel.load_game("kuhn_poker(players=3)")
    ours, theirs = (
        module.CPPBestResponsePolicy(game, 1, noisy(game, 0))
        for module in (hs.best_response, best_response)
    )
    ours = copy.deepcopy(ours)
    for state in theirs.all_states.values():
        assert ours.action_probabilities(state) == theirs.action_probabilities(state)
    assert ours.value(game.new_initial_state()) == pytest.approx(
        theirs.value(game.new_initial_state())
    )
    assert ours.tabular_best_response_map == theirs.tabular_best_response_map
    assert ours.state_to_information_state == theirs.state_to_information_state


def test_a_best_response_in_a_structured_game():
    game = tree(SMALL_STRUCTURED[2], structured=True)
    policy = solved("cfr", game, 3).average_policy()
    ours = hs.best_response.BestResponsePolicy(game, 0, policy)
    expected = best_response.BestResponsePolicy(game.game, 0, policy).value(
        start := game.game.new_initial_state()
    )
    assert ours.value(start) == pytest.approx(expected)
    assert expected_game_score.policy_value(start, [ours, policy])[0] == pytest.approx(expected)


def test_what_the_engine_cannot_do_is_left_to_openspiel():
    game = pyspiel.load_game("kuhn_poker")
    policy, dealt = noisy(game, 0), game.new_initial_state().child(1)
    for options in ({"root_state": dealt}, {"cut_threshold": 0.3}):
        with pytest.warns(UserWarning, match="OpenSpiel's own"):
            ours = hs.best_response.BestResponsePolicy(game, 1, policy, **options)
        assert ours.value(dealt) == best_response.BestResponsePolicy(
            game, 1, policy, **options
        ).value(dealt)
    large = pyspiel.load_game("connect_four")
    first = [policy_lib.FirstActionPolicy(large)] * 2
    first[0].action_probabilities = lambda state: {state.legal_actions()[0]: 1.0}
    assert hs.expected_game_score.policy_value(large.new_initial_state(), first).tolist() == [1, -1]


@pytest.mark.parametrize("name", GAMES)
def test_policy_value_at_every_state(name):
    game = GAMES[name]()
    policies = [noisy(game, player) for player in range(game.num_players())]
    policies = policies[0] if name == "simultaneous" else policies
    for state in states_of(game):
        for threshold in (0, 0.2):
            ours, theirs = (
                module.policy_value(state, policies, threshold)
                for module in (hs.expected_game_score, expected_game_score)
            )
            np.testing.assert_allclose(ours, theirs, atol=1e-12)


@pytest.mark.parametrize("epsilon", [1e-40, 0.1])
@pytest.mark.parametrize("name", [name for name in GAMES if name != "simultaneous"])
def test_aggregation(name, epsilon):
    game = GAMES[name]()
    players = list(range(game.num_players()))
    pools = [[noisy(game, 5 * p + k) for k in range(2 + p)] for p in players]
    pools[0].append(hs.best_response.BestResponsePolicy(game, 0, pools[1][0]))
    weights = [list(np.random.default_rng(p).dirichlet([1] * len(pools[p]))) for p in players]
    ours, theirs = (
        module.PolicyAggregator(game, epsilon).aggregate(players, pools, weights)
        for module in (hs.policy_aggregator, policy_aggregator)
    )
    assert hs.exploitability.nash_conv(game, ours) == pytest.approx(
        hs.exploitability.nash_conv(game, theirs)
    )
    for state in states_of(game):
        if state.current_player() >= 0:
            assert ours.action_probabilities(state) == pytest.approx(
                theirs.action_probabilities(state)
            )
    for own, expected in zip(ours.policy, theirs.policy, strict=True):
        assert own == {key: pytest.approx(row) for key, row in expected.items()}


def test_a_change_to_an_aggregated_policys_dicts_counts():
    game = pyspiel.load_game("kuhn_poker")
    mixed = hs.policy_aggregator.PolicyAggregator(game).aggregate(
        [0, 1], [[noisy(game, 0)]] * 2, [[1]] * 2
    )
    mixed.policy[0]["0"] = {0: 0.0, 1: 1.0}
    start = game.new_initial_state()
    np.testing.assert_allclose(
        hs.expected_game_score.policy_value(start, [mixed] * 2),
        expected_game_score.policy_value(start, [mixed] * 2),
    )


@pytest.mark.parametrize("name", ["zero-sum", "general sum", "three players"])
def test_fictitious_play(name):
    game = GAMES[name]()
    ours, theirs = (
        m.XFPSolver(game, save_oracles=True) for m in (hs.fictitious_play, fictitious_play)
    )
    followed = ours.average_policy()
    for _ in range(6):
        ours.iteration(), theirs.iteration()
    for own, expected in zip(
        ours.average_policy_tables(), theirs.average_policy_tables(), strict=True
    ):
        assert own == {key: pytest.approx(row) for key, row in expected.items()}
    figures = [hs.exploitability.nash_conv(game, p) for p in (followed, theirs.average_policy())]
    assert figures[0] == pytest.approx(figures[1])
    if game.num_players() == 2:
        np.testing.assert_allclose(*(s.get_empirical_metagame(2, seed=0) for s in (ours, theirs)))


@pytest.mark.parametrize("options", [(False, False), (True, True)])
@pytest.mark.parametrize("name", ["zero-sum", "general sum"])
def test_cfr_br(name, options):
    game = GAMES[name]()
    ours, theirs = (module.CFRBRSolver(game, *options) for module in (hs.cfr_br, cfr_br))
    current = ours.current_policy()
    for _ in range(8):
        ours.evaluate_and_update_policy(), theirs.evaluate_and_update_policy()
    for own, expected in (
        (current, theirs.current_policy()),
        (ours.average_policy(), theirs.average_policy()),
    ):
        np.testing.assert_allclose(
            own.action_probability_array, expected.action_probability_array, atol=1e-9
        )


def test_imperfect_recall_is_left_to_openspiels_solvers():
    game = GAMES["imperfect recall"]()
    with pytest.warns(UserWarning, match="OpenSpiel's own.*imperfect recall"):
        ours, theirs = hs.cfr_br.CFRBRSolver(game), cfr_br.CFRBRSolver(game)
    ours.evaluate_and_update_policy(), theirs.evaluate_and_update_policy()
    np.testing.assert_array_equal(
        *(s.current_policy().action_probability_array for s in (ours, theirs))
    )


@pytest.mark.parametrize(
    "name", ["kuhn_poker", "liars_dice(dice_sides=2)", "blotto(coins=4,fields=3)"]
)
def test_mmd(name):
    game = hs.load_game(name)
    ours, theirs, start = (
        m.MMDDilatedEnt(game, 0.1) for m in (hs.mmd_dilated, mmd_dilated, mmd_dilated)
    )
    for t in range(6):
        if t == 3:
            ours.sequences[1][:], theirs.sequences[1][:] = start.sequences[1], start.sequences[1]
        ours.update_sequences(), theirs.update_sequences()
    assert (ours.stepsize, ours.get_gap()) == pytest.approx((theirs.stepsize, theirs.get_gap()))
    for method in ("current_sequences", "get_avg_sequences", "dgf_eval", "dgf_grads"):
        for own, expected in zip(getattr(ours, method)(), getattr(theirs, method)(), strict=True):
            np.testing.assert_allclose(own, expected, atol=1e-12)
    for method in ("get_policies", "get_avg_policies"):
        np.testing.assert_allclose(
            *(getattr(s, method)().action_probability_array for s in (ours, theirs))
        )
    np.testing.assert_allclose(ours.payoff_mat, theirs.payoff_mat)
    assert pickle.loads(pickle.dumps(ours)).get_gap() == ours.get_gap()


def test_bad_input():
    game = pyspiel.load_game("kuhn_poker")
    policy, aggregate = noisy(game, 0), hs.policy_aggregator.PolicyAggregator(game).aggregate
    doubled = noisy(game, 0)
    doubled.action_probability_array *= 2
    for call, message in [
        (lambda: hs.best_response.BestResponsePolicy(game, 2, policy), "no player 2"),
        (lambda: hs.best_response.BestResponsePolicy(game, 0, doubled), "sum to 1"),
        (lambda: hs.best_response.BestResponsePolicy(game, 0, {"0": {0: 1}}), "has nothing for"),
        (lambda: hs.expected_game_score.policy_value(game, [policy] * 2), "Pass a state"),
        (
            lambda: hs.expected_game_score.policy_value(game.new_initial_state(), [policy]),
            "2 players",
        ),
        (lambda: aggregate([0], [[policy]], [[0.5, 0.5]]), "one weight for each"),
        (lambda: aggregate([0], [[policy]], [[-1]]), "at least 0"),
        (lambda: hs.cfr_br.CFRBRSolver("kuhn_poker(players=3)"), "two players"),
        (lambda: hs.cfr_br.CFRBRSolver(game)._info_state_nodes, "sequence_form"),
        (lambda: hs.mmd_dilated.MMDDilatedEnt(game, -1), "alpha"),
        (lambda: hs.mmd_dilated.MMDDilatedEnt(GAMES["general sum"](), 1), "zero-sum"),
        (lambda: hs.mmd_dilated.MMDDilatedEnt(game, 0, 1).get_gap(), "alpha over 0"),
    ]:
        with pytest.raises(hs.InputError, match=message):
            call()


@pytest.mark.slow
def test_the_psro_example_gives_what_openspiels_tools_give():
    pytest.importorskip("cvxpy"), pytest.importorskip("networkx")
    script = ROOT / "examples" / "psro_example.py"
    runs = (python(script, "--iterations=2", f"--tools={tools}") for tools in ("ours", "openspiel"))
    ours, theirs = (re.findall(r"NashConv \S+", printed) for printed in runs)
    assert ours == theirs and len(ours) == 2
