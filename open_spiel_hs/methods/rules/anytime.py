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
    """The prediction and the power are from WOP-CFR (Li et al., arXiv 2602.16928)."""
    regret = dcfr(state, values, policy, step)
    predicted = regret + 0.65 / (1 + step.t / 50) * regrets(values, policy)
    return with_midpoint(in_proportion(np.maximum(predicted, 0) ** 1.5), values, policy)
