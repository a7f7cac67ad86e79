"""Each figure describes the game and the policy that the user holds."""

import gc
import pickle
import types
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyspiel
import pytest
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import exploitability as theirs
from support import small_endgame, tree
from toy_games import ToyGame, ToyState, chance, choose, end

import open_spiel_hs as hs
from open_spiel_hs import exploitability
from open_spiel_hs.cli.main import main
from open_spiel_hs.games import cache, descriptions
from open_spiel_hs.solvers.auto import method

CYCLE = np.array([[0, -1, 2], [1, 0, -1], [-1, 1, 0.0]])
KUHN = pyspiel.load_game("kuhn_poker")


class TableState(ToyState):
    def returns(self):
        if not self.is_terminal():
            return [0.0, 0.0]
        game, (row, column) = self.get_game(), self.history()
        payoff = float(game.table[row][column]) * game.settings.unit * game.factor
        return [payoff, -payoff]


class TableGame(ToyGame):
    factor = 1

    def __init__(self, table):
        reply = choose(1, "column", *[end(0, 0)] * len(table))
        super().__init__(choose(0, "row", *[reply] * len(table)))
        self.table, self.settings = table, types.SimpleNamespace(unit=1, game=self)

    def new_initial_state(self):
        return TableState(self)


def assign_twice(game):
    for _ in range(2):  # The second array may get the first one's address.
        game.table = game.table + np.eye(10)[9] * np.eye(10)[:, [9]] * 500


@pytest.mark.parametrize(
    "change",
    [
        assign_twice,
        lambda game: game.table.__setitem__((9, 9), 999),
        lambda game: setattr(game.settings, "unit", 3),
        lambda game: setattr(type(game), "factor", 2),
    ],
)
@pytest.mark.parametrize("scored_before", [False, True])
def test_a_python_game_is_scored_as_it_is_now(change, scored_before):
    game = type("Own", (TableGame,), {})(np.random.default_rng(0).normal(size=(10, 10)))
    found = hs.CFRSolver(game).average_policy()
    before = (exploitability if scored_before else theirs).nash_conv(game, found)
    change(game)
    expected = theirs.nash_conv(game, found)
    assert expected != pytest.approx(before)
    assert exploitability.nash_conv(game, found) == pytest.approx(expected)


def test_an_unchanged_python_game_is_walked_once_and_freed(monkeypatch):
    game = TableGame(CYCLE)
    uniform = policy_lib.UniformRandomPolicy(game)
    first = exploitability.nash_conv(game, uniform)
    monkeypatch.setattr("open_spiel_hs.policies.scoring.walk_game", None)
    assert exploitability.nash_conv(game, uniform) == first
    alive = weakref.ref(game)
    del game, uniform
    gc.collect()
    assert alive() is None


@pytest.mark.parametrize("limits", [{}, {"time_limit": 60}, {"iterations": 20}])
def test_a_forbidden_move_does_not_pass_for_rounding(limits):
    game = hs.load_game(np.vstack([CYCLE, np.full(3, -1e15)]))
    result = hs.solve(game, **limits)
    assert result.converged == (theirs.exploitability(game, result.policy) < 1e-12)
    assert result.converged == ("iterations" not in limits)


def test_a_forbidden_move_does_not_hide_a_general_sum():
    table = np.array([[[3, 0], [5, 1], [-1e15] * 2], [[3, 5], [0, 1], [1e15] * 2]])
    assert not hs.walk_game(table).constant_sum
    assert not hs.walk_game(table[:, :2] + 1e12).constant_sum
    assert hs.walk_game(np.array([1e9 + CYCLE / 3, 1e9 - CYCLE / 3])).constant_sum


def test_uniform_play_can_be_the_equilibrium():
    cyclic = np.array([np.roll([0, 1, 2, 3, -3, -2, -1], i) for i in range(7)])
    result = hs.solve(cyclic, time_limit=60)
    assert (result.converged, result.stopped_by) == (True, "rounding")


def test_a_constant_in_the_payoffs_costs_no_digits():
    plain, shifted = (hs.solve(np.array([c + CYCLE, c - CYCLE]), target=1e-12) for c in (0, 2**40))
    assert shifted.converged
    assert shifted.expected_returns - 2**40 == pytest.approx(plain.expected_returns, abs=1e-3)


def test_a_constant_stays_in_if_the_chances_are_rough():
    game = ToyGame(chance([0.3333333] * 3, *[end(1e9, 1e9)] * 3))
    assert hs.solve(game, 1).expected_returns[0] == pytest.approx(0.9999999e9, rel=1e-12)


@pytest.mark.parametrize("iterations", [33, 41, 60])
def test_the_figure_is_the_returned_policys_when_the_second_lane_joins(iterations, monkeypatch):
    monkeypatch.setattr(method, "_COPY_SIZE", 0)
    monkeypatch.setattr(method, "_WORK_PER_SLICE", 0)
    game = small_endgame("Ts3h2h5c9s")
    result = hs.solve(game, iterations, precision=16)
    expected = theirs.exploitability(game, result.policy)
    assert result.exploitability == pytest.approx(expected, abs=1e-12)
    assert result.history[-1].exploitability == result.exploitability


def test_resuming_a_locked_checkpoint_says_so(tmp_path, capsys):
    path = tmp_path / "run.ckpt"
    hs.solve(KUHN, 50, locks={1: policy_lib.TabularPolicy(KUHN)}, checkpoint=path)
    with pytest.warns(UserWarning, match="locks, and they still hold"):
        hs.solve(KUHN, 60, checkpoint=path)
    for flags in ([], ["--iterations=70"], ["kuhn", "--algorithm=auto"]):
        assert main(["solve", f"--checkpoint={path}", *flags]) == 0
        assert "with locks" in capsys.readouterr().out


def namesake(payoffs):
    names = ["Rock", "Paper", "Scissors"]
    table = pyspiel.create_matrix_game("matrix_rps", "Mine", names, names, payoffs, -payoffs)
    return pyspiel.convert_to_turn_based(table)


def test_a_pickled_policy_keeps_a_game_that_borrows_a_name():
    found = hs.solve(namesake(CYCLE), target=1e-9).policy
    again = pickle.loads(pickle.dumps(found))
    assert theirs.nash_conv(again.game, again) < 2e-9


def test_a_pickled_policy_refuses_another_game_of_its_name(monkeypatch):
    monkeypatch.setattr(descriptions, "describe", lambda game: {"kind": "name", "name": str(game)})
    game = namesake(CYCLE)
    again = pickle.loads(pickle.dumps(hs.solve(game, target=1e-9).policy))
    with pytest.raises(hs.GameError, match="another game"):
        _ = again.game
    assert exploitability.nash_conv(game, again) < 2e-9


@pytest.mark.parametrize("workers_text", ["2 -2", None])
def test_a_worker_with_another_file_poisons_nothing(workers_text, tmp_path, monkeypatch):
    file, text = tmp_path / "g.nfg", 'NFG 1 R "" {{ "A" "B" }} {{ 2 2 }} {} -1 1 -1 1 1 -1'.format

    def on_worker(task):
        file.write_text(text(workers_text)) if workers_text else file.unlink()
        try:
            return task()
        finally:
            file.write_text(text("900 -900"))

    class Remote(ThreadPoolExecutor):
        def submit(self, task):
            return super().submit(on_worker, task)

    def figure(**options):
        monkeypatch.setattr(cache, "_BY_NAME", {})
        return hs.compare([file], "cfr", 10, **options).curves[0].points[-1].exploitability

    file.write_text(text("900 -900"))
    with Remote(1) as remote, pytest.warns(UserWarning, match="runs in this process"):
        found = figure(executor=remote, output_dir=tmp_path)
    assert found == figure(output_dir=tmp_path, workers=1) == figure(workers=1)


@pytest.mark.parametrize("row", [np.log([0.9, 0.1]), [2.0, -1.0], [3.0, 1.0], [np.nan, 1.0]])
def test_a_bot_refuses_a_row_that_is_no_distribution(row):
    network = exploitability.NetworkPolicy(KUHN, lambda _, masks: np.tile(row, (len(masks), 1)))
    with pytest.raises(hs.InputError, match="sum to 1"):
        network.action_probabilities(KUHN.new_initial_state().child(0).child(1))


LIMIT = (
    "GAMEDEF\nlimit\nnumPlayers = 2\nnumRounds = 2\nstack = {0} {0}\nblind = 1 1\nraiseSize = 2 4\n"
    "maxRaises = 2 2\nnumSuits = 2\nnumRanks = 3\nnumHoleCards = 1\nnumBoardCards = 0 1\n"
    "END GAMEDEF"
)


def test_a_limit_games_stack_is_honoured_or_refused():
    assert hs.load_game(LIMIT.format(13)).max_utility() == 13
    with pytest.raises(hs.FileError, match="can bet 13 chips"):
        hs.load_game(LIMIT.format(12))
    with pytest.warns(UserWarning, match="raiseSize has no effect"):
        hs.load_game(LIMIT.format(12).replace("limit", "nolimit"))


@pytest.mark.parametrize(
    ("games", "count"),
    [(np.array([CYCLE, CYCLE]), 1), (CYCLE, 1), (CYCLE.tolist(), 1), (np.array([CYCLE] * 3), 3)],
)
def test_compare_takes_one_array_for_one_game(games, count):
    assert len(hs.compare(games, "cfr", 2, workers=1).curves) == count


def test_compare_says_how_it_reads_a_pair_of_matrices():
    with pytest.warns(UserWarning, match="two zero-sum games"):
        assert len(hs.compare([CYCLE, CYCLE], "cfr", 2, workers=1).curves) == 2


@pytest.mark.parametrize("algorithm", ["cfr", "auto"])
@pytest.mark.parametrize(("target", "missed"), [(1e-9, True), (0.1, False)])
def test_a_missed_target_is_reported(algorithm, target, missed, capsys):
    main(["solve", "kuhn", f"--algorithm={algorithm}", "--iterations=30", f"--target={target}"])
    assert ("short of the target" in capsys.readouterr().out) == missed


def test_only_a_solver_with_a_horizon_names_one():
    assert repr(hs.AnytimeCFRSolver(tree("kuhn"))) == "<AnytimeCFRSolver at iteration 0>"
    assert repr(hs.HSDCFRSolver(tree("kuhn"), 7)) == "<HSDCFRSolver at iteration 0 of 7>"
