"""No run is lost: to Ctrl-C at any line, or to a second run on its checkpoint."""

import itertools
import os
import sys
import threading

import filelock
import numpy as np
import pytest
from support import assert_same_state, interrupted_at_line, small_endgame, tree

import open_spiel_hs as hs
from open_spiel_hs.solvers.autosave import Autosave


def usual_loop(solver):
    for _ in range(2):
        solver.current_policy()
        solver.evaluate_and_update_policy()
        solver.average_policy()
    solver.gamma = 2
    solver.run(2)


@pytest.mark.parametrize("kind", ["walked", "public tree"])
def test_ctrl_c_at_every_line_leaves_the_run_as_it_was(kind, tmp_path):
    game = tree("kuhn") if kind == "walked" else hs.walk_game(small_endgame("Ts3h2h5c9s"))
    straight = hs.PCFRPlusSolver(game)
    usual_loop(straight)
    straight.run(2)
    for line in itertools.count():
        solver = hs.PCFRPlusSolver(game)
        if not interrupted_at_line(line, usual_loop, solver):
            break
        if line % 25 == 0:
            solver.save(tmp_path / "run.ckpt")
            assert hs.load_solver(tmp_path / "run.ckpt", game).iteration == solver.iteration
        solver.run(6 - solver.iteration)
        assert_same_state(solver, straight)
        if kind == "walked":
            ours, theirs = (s.current_policy().action_probability_array for s in (solver, straight))
            np.testing.assert_array_equal(ours, theirs)
    assert line > 100


def test_ctrl_c_in_solve_saves_the_run(tmp_path):
    def interrupt(iteration, _):
        if iteration >= 40:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hs.solve(tree("leduc"), 100, checkpoint=tmp_path / "a", callback=interrupt)
    seen = []
    resumed = hs.solve(
        tree("leduc"), 100, checkpoint=tmp_path / "a", callback=lambda t, _: seen.append(t)
    )
    assert seen[0] >= 40
    assert resumed.nash_conv == hs.solve(tree("leduc"), 100).nash_conv


def test_a_waiting_thread_gets_a_turn_in_a_long_run():
    solver = hs.CFRSolver(tree("leduc"))
    worker = threading.Thread(target=solver.run, args=(100_000,))
    worker.start()
    while not solver.iteration:
        pass
    solver.nash_conv()
    assert solver.iteration < 100_000
    worker.join()


@pytest.mark.skipif(sys.platform == "win32", reason="it uses flock")
def test_a_lock_on_a_deleted_file_is_no_lock(tmp_path, monkeypatch):
    import fcntl

    path = tmp_path / "run.ckpt"
    first = Autosave(path).__enter__()
    ending = [first]

    class OldFileLock:
        """As in filelock 3.12, it does not look at the file again once it has opened it."""

        def __init__(self, file, thread_local):
            self.file, self.is_locked = file, False

        def acquire(self, _):
            self.descriptor = os.open(self.file, os.O_RDWR | os.O_CREAT)
            while ending:
                ending.pop().__exit__()
            try:
                fcntl.flock(self.descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                raise filelock.Timeout(str(self.file)) from None
            self.is_locked = True

        def release(self):
            os.close(self.descriptor)

    monkeypatch.setattr(filelock, "FileLock", OldFileLock)
    with Autosave(path), pytest.raises(hs.FileError, match="Another run"):
        Autosave(path).__enter__()
