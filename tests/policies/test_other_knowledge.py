"""A policy is never scored as another policy, or on a game that it is not for."""

import zlib

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import expected_game_score as theirs
from support import battleship, solved

import open_spiel_hs as hs
from open_spiel_hs import exploitability


class Hashed(policy_lib.Policy):
    def __init__(self, game, remembers):
        super().__init__(game, [0, 1])
        self.remembers = remembers

    def action_probabilities(self, state, player_id=None):
        own = [m.action for m in state.full_history() if m.player == state.current_player()]
        seen = f"{own * self.remembers}{state.information_state_string()}"
        odds = {a: 1 + zlib.crc32(f"{seen}{a}".encode()) % 10 for a in state.legal_actions()}
        return {a: x / sum(odds.values()) for a, x in odds.items()}


def their_value(game, policy):
    return theirs.policy_value(game.new_initial_state(), [policy] * 2)


@pytest.mark.filterwarnings("ignore:This .* is OpenSpiel's own")
def test_a_policy_that_remembers_what_the_game_forgets():
    game = hs.load_game("goofspiel_4")
    plain, remembering = Hashed(game, False), Hashed(game, True)
    assert exploitability.expected_returns(game, plain) == pytest.approx(their_value(game, plain))
    for use in (exploitability.nash_conv, lambda _, p: hs.CFRSolver(game, locks={0: p})):
        with pytest.raises(hs.GameError, match=r"two histories .* imperfect recall"):
            use(game, remembering)
    value = hs.expected_game_score.policy_value(game.new_initial_state(), [remembering] * 2)
    assert value == pytest.approx(their_value(game, remembering))


def test_a_network_whose_tensor_tells_more_than_the_string():
    game = pyspiel.load_game("dark_hex_ir(board_size=2)")
    layer = np.random.default_rng(0).normal(size=(game.information_state_tensor_size(), 4))

    def network(tensors, masks, scale=1):
        odds = np.exp(scale * tensors @ layer) * masks
        return odds / odds.sum(1, keepdims=True)

    with pytest.raises(hs.GameError, match="two histories"):
        exploitability.expected_returns(game, exploitability.NetworkPolicy(game, network))
    blind = exploitability.NetworkPolicy(game, lambda tensors, masks: network(tensors, masks, 0))
    assert exploitability.expected_returns(game, blind) == pytest.approx(their_value(game, blind))


@pytest.mark.parametrize("game", ["kuhn_poker", hs.walk_game("kuhn_poker")])
def test_a_network_takes_a_name_or_a_tree(game):
    uniform = exploitability.NetworkPolicy(game, lambda _, masks: masks / masks.sum(1)[:, None])
    assert exploitability.nash_conv(game, uniform) == pytest.approx(11 / 12)


@pytest.mark.parametrize("structured", [False, True])
@pytest.mark.parametrize(
    ("name", "own", "other"),
    [
        ("goofspiel(num_cards=3,imp_info=True,points_order={})", "descending", "ascending"),
        ("liars_dice(dice_sides=3,bidding_rule={})", "reset-face", "reset-quantity"),
    ],
)
def test_a_structured_policy_is_refused_on_a_game_whose_states_it_lacks(
    name, own, other, structured
):
    policy = solved("cfr", hs.walk_game(name.format(own), structured=True), 3).average_policy()
    with pytest.raises(hs.InputError, match="not in the game"):
        exploitability.nash_conv(hs.walk_game(name.format(other), structured=structured), policy)


def test_a_payoff_that_cannot_be_reached_does_not_make_uniform_play_converged():
    name = battleship(2, 3, "1;3", "1e-16;1", 2)
    result = hs.solve(hs.walk_game(name, structured=True), 1)
    assert result.exploitability > 1e-19
    assert not result.converged
