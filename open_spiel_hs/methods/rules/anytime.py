"""Our own rules, which need no horizon. Their convergence is not proved.

A decision passes up its *midpoint*: the mean of its values under its old and its new policy. So
its parent learns one iteration sooner what the decision is about to do.
"""

from typing import Any

import numpy as np

from open_spiel_hs.compiled.rules.bindings import in_proportion
from open_spiel_hs.compiled.rules.rule import State, Step
from open_spiel_hs.methods.rules.classic import cfr, regrets
from open_spiel_hs.methods.rules.hs_dcfr import dcfr
from open_spiel_hs.methods.rules.predictive import pcfr_plus


def with_midpoint(weights: Any, values: Any, policy: Any) -> tuple[Any, Any]:
    old, new = ((played * values).sum(axis=0) for played in (policy, in_proportion(weights)))
    return weights, old + (new - old) * 0.5


def midpoint_cfr(state: State, values: Any, policy: Any, step: Step) -> tuple[Any, Any]:
    return with_midpoint(cfr(state, values, policy, step), values, policy)


def midpoint_dcfr(state: State, values: Any, policy: Any, step: Step) -> tuple[Any, Any]:
    return with_midpoint(dcfr(state, values, policy, step), values, policy)


def midpoint_pcfr_plus(state: State, values: Any, policy: Any, step: Step) -> tuple[Any, Any]:
    return with_midpoint(pcfr_plus(state, values, policy, step), values, policy)


def predictive_dcfr(state: State, values: Any, policy: Any, step: Step) -> tuple[Any, Any]:
    """DCFR with a prediction that fades, and with a power.

    Those two ideas are WOP-CFR's (Li, Schultz, Hennes and Lanctot, arXiv 2602.16928). We keep a
    tenth of the prediction for good, except where the last regret dwarfs the positive ones.
    """
    last, regret = regrets(values, policy), dcfr(state, values, policy, step)
    held = np.maximum(regret, 0).sum(axis=0)
    steadiness = np.where(held > 0, held / (held + 0.05 * abs(last).sum(axis=0)), 0)
    predicted = regret + (0.65 / (1 + step.t / 20) + 0.1 * steadiness) * last
    return with_midpoint(np.maximum(predicted, 0) ** 1.5, values, policy)
