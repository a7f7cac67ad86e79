"""Every policy that the package makes can be stored, and opens with its own game."""

import pickle

import numpy as np
import pyspiel
import pytest
from support import battleship, small_endgame, solved

import open_spiel_hs as hs
from open_spiel_hs.legacy import rounded_names

UNIVERSAL = (
    "universal_poker(betting=limit,numPlayers=2,numRounds=2,blind=1 1,firstPlayer=1 1,numSuits=2,"
    "numRanks=3,numHoleCards=1,numBoardCards=0 1,raiseSize=2 4,maxRaises=1 1)"
)


def with_loss(loss):
    params = pyspiel.game_parameters_from_string(battleship(2, 2, "1", "1", 2))
    return pyspiel.load_game(params.pop("name"), params | {"loss_multiplier": loss})


@pytest.mark.parametrize("structured", [False, True])
@pytest.mark.parametrize("loss", [1 / 3, 0.1 + 0.2, np.pi])
def test_a_parameter_of_many_digits_is_stored_whole(loss, structured, tmp_path):
    solver = solved("cfr+", hs.walk_game(with_loss(loss), structured=structured), 5)
    solver.save(tmp_path / "run")
    hs.save_policy(solver.average_policy(), tmp_path / "policy.json")
    for policy in (
        hs.load_solver(tmp_path / "run").average_policy(),
        hs.load_policy(tmp_path / "policy.json"),
        pickle.loads(pickle.dumps(solver.average_policy())),
    ):
        assert policy.game.get_parameters()["loss_multiplier"] == loss


@pytest.mark.parametrize("seed", range(20))
def test_every_float_is_among_those_behind_its_rounding(seed):
    value = float(np.exp(np.random.default_rng(seed).normal(scale=5)))
    assert value in rounded_names._floats_behind(float(f"{value:.15g}"))


@pytest.mark.parametrize("shape", [(2, 3), (3, 2, 2, 2)])
def test_a_table_of_payoffs_unpickles(shape):
    game = hs.load_game(np.random.default_rng(0).normal(size=shape))
    again = pickle.loads(pickle.dumps(game))
    assert hs.walk_game(again).fingerprint == hs.walk_game(game).fingerprint


@pytest.mark.parametrize("name", ["kuhn_poker", "matrix_rps", "blotto"])
def test_openspiels_own_games_pickle_as_before(name):
    game = pyspiel.load_game(name)
    assert str(pickle.loads(pickle.dumps(game))) == str(game)


@pytest.mark.parametrize("precision", [64, 32, 16])
@pytest.mark.parametrize("locks", [None, hs.holdem.Lock("", {"check": 1}, "AhAd")])
def test_an_endgames_policy_file(precision, locks, tmp_path):
    policy = solved("dcfr", small_endgame(), 9, precision=precision, locks=locks).average_policy()
    hs.save_policy(policy, tmp_path / "policy.json")
    again = hs.load_policy(tmp_path / "policy.json")
    for line in ("", "x x 9s"):
        ours, theirs = (hs.holdem.spot(own, line).strategy for own in (policy, again))
        np.testing.assert_allclose(ours, theirs, atol=1e-12)
    with pytest.raises(hs.FileError, match="another game"):
        hs.load_policy(tmp_path / "policy.json", small_endgame(pot=12))
    with pytest.raises(hs.InputError, match="Use JSON"):
        hs.save_policy(policy, tmp_path / "policy.csv")


def test_universal_pokers_policy_file(tmp_path):
    solver = solved("dcfr", hs.walk_game(UNIVERSAL, public_tree=True), 9)
    hs.save_policy(solver.average_policy(), tmp_path / "policy.json")
    again = hs.load_policy(tmp_path / "policy.json")
    assert hs.exploitability.nash_conv(UNIVERSAL, again) == pytest.approx(solver.nash_conv())
    with pytest.raises(hs.FileError, match="another game"):
        hs.load_policy(tmp_path / "policy.json", "kuhn_poker")
