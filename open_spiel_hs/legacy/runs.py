"""Carries on the runs in the first checkpoints of `solve`, which were shaped for a horizon."""

from open_spiel_hs.methods.algorithms import make_recipe
from open_spiel_hs.methods.runs import Run


def without_horizon(old: Run) -> tuple[str, Run]:
    """Returns an algorithm's name, and a run of it that has the old one's regrets and policy."""
    name = "anytime-p" if old.engine.needs.keeps_policy else "anytime"
    run = Run(old.tree, make_recipe(name, 1000, precision=64))
    run.engine.regret[:], run.engine.current[:] = old.engine.regret, old.engine.current
    run.engine.refresh()
    run.replan(iteration=old.iteration)
    return name, run
