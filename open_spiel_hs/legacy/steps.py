"""Reads the planned steps of checkpoints before version 3.

Those rows held a rule's coefficients, where they now hold the schedule's parameters.
"""

import numpy as np

from open_spiel_hs.base.arrays import Floats
from open_spiel_hs.compiled import steps

_POSITIVE_DISCOUNT, _NEGATIVE_DISCOUNT, _GREEDY_SHARE, _CHAINED = 0, 1, 2, 6
RULE_COLUMNS = {1: 5, 2: 7}  # By version.


def upgraded(old: Floats, version: int, first: int, horizon: int, greedy: bool) -> Floats:
    """`first` is the iteration of the first row. Only schedules that watch a run left any rows."""
    table = np.zeros((len(old), steps.RULE_COLUMNS))
    t = table[:, steps.T] = first + np.arange(len(old))
    table[:, steps.N] = horizon
    with np.errstate(all="ignore"):
        # The discount was d = s^e / (s^e + 1), with s = t - 1. Where s is 1, any e gives it.
        discounts = old[:, [_POSITIVE_DISCOUNT, _NEGATIVE_DISCOUNT]]
        exponents = np.log(discounts / (1 - discounts)) / np.log(t - 1)[:, None]
    table[:, [steps.ALPHA, steps.BETA]] = np.nan_to_num(exponents, posinf=np.inf, neginf=-np.inf)
    if greedy:
        table[:, steps.ALPHA] = old[:, _GREEDY_SHARE]
    if version > 1:
        table[:, steps.CHAINED] = old[:, _CHAINED]
    return np.hstack([table, old[:, RULE_COLUMNS[version] :]])
