"""Makes a linear program's equilibrium play sensibly where it is never tested.

An interior-point method ends in the middle of the set of equilibria. So it folds the best hand to a
bet that never comes, whenever that does no harm, and plays anyhow after its own mistakes.
"""

from collections.abc import Iterator

import numpy as np

from open_spiel_hs.base.arrays import Floats, Indices
from open_spiel_hs.compiled.engine import Engine
from open_spiel_hs.methods.sequence_form import SequenceForm

_NEVER = 1e-9  # What the solver leaves of a probability that is 0.
_TREMBLE = 1e-4
_RANDOM_OPPONENTS = 8
_REPAIRS = 6


def best_actions(form: SequenceForm, engine: Engine, weights: Floats, player: int) -> Indices:
    """By slot: the player's best actions against the weights. The other's slots are all true."""
    out = np.zeros(form.tree.size)
    engine.advantages(weights, player, out)
    return out >= 1e-9 * form.tree.decision_sums(out)


def mended(form: SequenceForm, engine: Engine, plans: Floats) -> Iterator[Floats]:
    """Yields the policy after each step. No step makes it more exploitable, but for rounding."""
    tree = form.tree
    policy = form.plan(plans)[0]
    yield policy
    pure, reach = form.plan(np.where(policy > _NEVER, policy, 0))
    rng = np.random.default_rng(0)
    for player, own in enumerate(tree.player_slices):
        best = best_actions(form, engine, pure + _TREMBLE, player)
        ever_best = best.copy()
        for _ in range(_RANDOM_OPPONENTS):
            ever_best |= best_actions(form, engine, rng.random(tree.size) ** 6, player)
            yield policy
        reply = form.plan(best * 1.0)[0]

        # After its own mistake a player answers an opponent who trembles. After the other's, its
        # mix must still deter that, so only the actions that are never best give up their share.
        astray = tree.decision_sums(reach) == 0
        untested = (form.met(player, reach) == 0) & ~astray
        kept = np.where(ever_best, pure, 0)
        deterring = kept + reply * tree.decision_sums(pure - kept)
        plain = np.where(astray, reply, pure)

        allowed = engine.evaluate(policy).best_responses[1 - player] + 2e-15 * form.scale
        trial = policy.copy()
        for repair in range(_REPAIRS + 1):
            trial[own] = np.where(untested & (repair < _REPAIRS), deterring, plain)[own]
            if engine.evaluate(trial).best_responses[1 - player] <= allowed:
                policy = trial
                break
            attack = form.plan(best_actions(form, engine, trial, 1 - player) * 1.0)[1]
            untested &= form.met(player, attack) == 0
            yield policy
    yield policy
