"""Step-by-step agreement with OpenSpiel's solvers and the reference, and known final figures."""

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from open_spiel.python.algorithms import cfr, discounted_cfr, expected_game_score, exploitability
from support import assert_tracks, average, read_csv, shared, solved, tree
from toy_games import random_game, with_idle_player

import open_spiel_hs as hs

GAMES = {
    "kuhn": 30,
    "leduc": 4,
    "goofspiel_4": 12,
    "goofspiel_4_li": 12,
    "kuhn_poker(players=3)": 12,
}


@pytest.mark.parametrize("name", GAMES)
def test_dcfr_schedule_tracks_openspiel(name):
    ours = hs.HSDCFRSolver(tree(name), schedule="dcfr")
    assert_tracks(ours, discounted_cfr.DCFRSolver(tree(name).game), GAMES[name])


@pytest.mark.parametrize("name", GAMES)
def test_hs30_tracks_openspiel_with_its_attributes_set(name):
    theirs, n = discounted_cfr.DCFRSolver(tree(name).game), GAMES[name]

    def set_attributes(t):
        theirs.alpha, theirs.beta, theirs.gamma = 1 + 3 * t / n, -1 - 2 * t / n, 30 - 5 * t / n

    assert_tracks(hs.HSDCFRSolver(tree(name), n), theirs, n, set_attributes)


@pytest.mark.parametrize("name", ["kuhn", "goofspiel_4", "kuhn_poker(players=3)"])
@pytest.mark.parametrize(
    "theirs",
    [cfr.CFRSolver, cfr.CFRPlusSolver, discounted_cfr.DCFRSolver, discounted_cfr.LCFRSolver],
)
def test_namesakes_track_openspiel(name, theirs):
    game = tree(name).game
    assert_tracks(getattr(hs, theirs.__name__)(game), theirs(game), 8)


def test_dcfr_attributes_can_be_set_as_in_openspiel():
    game = tree("kuhn").game
    solvers = hs.DCFRSolver(game, 2, -1, 3), discounted_cfr.DCFRSolver(game, 2, -1, 3)

    def set_attributes(t):
        for solver in solvers:
            solver.alpha, solver.gamma = solver.alpha + 0.1, 9 - t / 2

    assert_tracks(*solvers, 15, set_attributes)


def assert_tracks_reference(name, game, iterations, averaging, alternating, allow_ties=False):
    ours = hs.make_solver(
        name, game, iterations, averaging=averaging, alternating_updates=alternating
    )
    theirs = reference.ReferenceSolver(name, game, iterations, averaging, alternating, allow_ties)
    for _ in range(iterations):
        ours.evaluate_and_update_policy()
        theirs.step(at_ties=ours.current_policy().action_probability_array)
        np.testing.assert_allclose(average(ours), theirs.average(), atol=1e-9)
        np.testing.assert_allclose(
            ours.current_policy().action_probability_array, theirs.current, atol=1e-9
        )


@pytest.mark.parametrize("name", reference.RULES)
@pytest.mark.parametrize("averaging", ["power", "discount"])
@pytest.mark.parametrize("alternating", [True, False])
def test_every_rule_tracks_the_reference(name, averaging, alternating):
    assert_tracks_reference(name, random_game(11), 12, averaging, alternating)


@pytest.mark.parametrize("game", ["kuhn", "goofspiel_4", "kuhn_poker(players=3)"])
@pytest.mark.parametrize(
    "options",
    [("hs-pcfr+", "power", True), ("hs-dcfr", "discount", True), ("hs-dcfr", "power", False)],
)
def test_hs_variants_track_the_reference(game, options):
    assert_tracks_reference(options[0], tree(game).game, 8, *options[1:], allow_ties=True)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.integers(1, 3), st.booleans(), st.booleans())
def test_random_games_track_openspiel(seed, players, zero_sum, perfect_recall):
    game = random_game(seed, players, zero_sum, perfect_recall)
    ours = hs.DCFRSolver(game)
    # With one player, OpenSpiel wrongly values unplayed actions at 0. An idle second prevents that.
    theirs = game if players > 1 else with_idle_player(game)
    assert_tracks(ours, discounted_cfr.DCFRSolver(theirs), 5)
    if perfect_recall:
        assert ours.nash_conv() == pytest.approx(
            exploitability.nash_conv(game, ours.average_policy()), abs=1e-12
        )


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_random_games_reach_the_value_of_the_lp(seed):
    game = random_game(seed)
    result = hs.solve(game, target=1e-9)
    assert result.converged
    assert result.expected_returns[0] == pytest.approx(reference.value_by_lp(game), abs=1e-7)


@pytest.mark.parametrize(
    "name",
    [
        "kuhn",
        "leduc",
        "goofspiel_4_li",
        "liars_dice_4",
        "blotto",
        "kuhn_poker(players=3)",
        "sheriff",
    ],
)
def test_evaluation_equals_openspiels(name):
    solver, game = solved("hs-dcfr", tree(name), 30), tree(name).game
    policy = solver.average_policy()
    theirs = exploitability.nash_conv(game, policy)
    assert solver.nash_conv() == pytest.approx(theirs, abs=1e-12)
    assert solver.exploitability() == pytest.approx(theirs / game.num_players(), abs=1e-12)
    values = expected_game_score.policy_value(
        game.new_initial_state(), [policy] * game.num_players()
    )
    np.testing.assert_allclose(solver.expected_returns(), values, atol=1e-12)


def test_nash_conv_is_an_upper_bound_under_imperfect_recall():
    solver = solved("dcfr", tree("goofspiel_4"), 5)
    theirs = exploitability.nash_conv(tree("goofspiel_4").game, solver.average_policy())
    assert solver.nash_conv() >= theirs - 1e-12 > 0


def test_figures_after_1000_iterations():
    assert solved("hs-dcfr", tree("kuhn")).exploitability() == pytest.approx(5.14e-5, rel=0.002)
    assert solved("hs-dcfr", tree("goofspiel_4_li")).exploitability() == pytest.approx(
        7.1e-6, rel=0.005
    )
    assert solved("hs-dcfr", tree("leduc")).exploitability() == pytest.approx(1.1e-4, rel=0.3)
    assert solved("hs-dcfr(discount)", tree("kuhn")).exploitability() == pytest.approx(
        3.6e-4, rel=0.02
    )
    for name in ("kuhn", "liars_dice_4", "blotto"):
        assert solved("hs-pcfr+", tree(name)).exploitability() < 1e-14
    assert solved("hs-pcfr+", tree("kuhn")).expected_returns() == pytest.approx([-1 / 18, 1 / 18])


@pytest.mark.parametrize(
    ("game", "names", "tolerance"),
    [
        ("kuhn", ("cfr", "cfr+", "dcfr"), 1e-9),
        ("leduc", ("cfr", "cfr+", "dcfr"), 1e-9),
        pytest.param("big_leduc", ("dcfr",), 1e-6, marks=pytest.mark.slow),
    ],
)
def test_first_iterations_match_the_published_curves(game, names, tolerance):
    rows = read_csv(shared(f"published_curves/{game}.csv"))[:5]
    for name in names:
        solver = hs.make_solver(name, tree(game))
        for row in rows:
            solver.evaluate_and_update_policy()
            assert solver.exploitability() == pytest.approx(float(row[name]), rel=tolerance)


@pytest.mark.parametrize(
    ("game", "tolerance"),
    [
        *(
            (name, 0.01)
            for name in ("kuhn", "goofspiel_3_li", "goofspiel_4", "goofspiel_4_li", "liars_dice_4")
        ),
        ("leduc", 0.5),
        ("liars_dice_6", 0.5),
        pytest.param("big_leduc", 0.5, marks=pytest.mark.slow),
    ],
)
def test_final_figures_match_an_independent_prototype(game, tolerance):
    """The other games have exact ties, which make their figures depend on rounding."""
    (row,) = [
        row for row in read_csv(shared("reference_exploitability.csv")) if row.pop("game") == game
    ]
    for name, figure in row.items():
        ours = solved(name, tree(game)).exploitability()
        assert ours == pytest.approx(float(figure), rel=tolerance, abs=1e-15), name
