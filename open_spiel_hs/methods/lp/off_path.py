"""Makes a linear program's equilibrium play sensibly where it is never tested.

An interior-point method ends in the middle of the set of equilibria. So it folds the best hand to a
bet that never comes, whenever that does no harm, and plays anyhow after its own mistakes.
"""

from collections.abc import Iterator

import numpy as np

from open_spiel_hs.base.arrays import Floats, Indices
from open_spiel_hs.compiled.engine import Engine
from open_spiel_hs.methods.lp.game_matrices import GameMatrices

_NEVER = 1e-9  # What the solver leaves of a probability that is 0.
_TREMBLE = 1e-4
_RANDOM_OPPONENTS = 4
_REPAIRS = 10


def _advantages(form: GameMatrices, engine: Engine, weights: Floats, player: int) -> Floats:
    out = np.zeros(form.tree.size)
    engine.advantages(weights, player, out)
    return out


def best_actions(form: GameMatrices, engine: Engine, weights: Floats, player: int) -> Indices:
    """By slot: the player's best actions against the weights. The other's slots are all true."""
    advantages = _advantages(form, engine, weights, player)
    return advantages >= 1e-9 * form.sums(advantages)


def mended(form: GameMatrices, engine: Engine, plans: Floats) -> Iterator[Floats]:
    """Yields the policy after each step. No step makes it more exploitable, but for rounding."""
    policy = form.plan(plans)[0]
    before = engine.evaluate(policy)
    rounding = 2e-13 * form.scale + min(before.nash_conv, 1e-12 * abs(before.best_responses[0]))
    allowed = np.add(before.best_responses, rounding)
    pure, reach = form.plan(np.where(policy > _NEVER, policy, 0))
    opponents = np.random.default_rng(0).random((_RANDOM_OPPONENTS, len(policy))) ** 6
    astray = form.sums(reach) == 0
    for player, own in enumerate(form.tree.player_slices):
        yield policy
        # After its own mistake, a player answers an opponent who trembles.
        reply = form.plan(best_actions(form, engine, pure + _TREMBLE, player) * 1.0)[0]
        plain = np.where(astray, reply, policy)

        # After the other's, its mix must still deter that mistake. So an action gives its share
        # to that answer only if no opponent has been found against whom it does better.
        yielding = (form.met(player, reach) == 0) & ~astray
        trial, tests = policy.copy(), opponents
        for repair in range(_REPAIRS + 1):
            for weights in tests if yielding[own].any() else ():
                gains = _advantages(form, engine, weights, player)
                yielding &= gains <= form.sums(reply * gains) - 1e-9 * form.sums(gains)
            given = plain * yielding * (repair < _REPAIRS)
            trial[own] = (plain - given + reply * form.sums(given))[own]
            if engine.evaluate(trial).best_responses[1 - player] <= allowed[1 - player]:
                policy = trial
                break
            yield policy
            attack = form.plan(best_actions(form, engine, trial, 1 - player) * 1.0)
            tests = attack[0][None]
            if repair >= _REPAIRS // 2:
                yielding &= form.met(player, attack[1]) == 0
    yield policy
