"""Regret update rules: iteration numbers -> the coefficients of `compiled.steps`."""

import dataclasses
import enum

import numpy as np

from open_spiel_hs.base.arrays import Floats
from open_spiel_hs.compiled import steps


class Treatment(enum.Enum):
    """What happens to the regrets of one sign after each iteration."""

    KEEP = enum.auto()
    DISCOUNT = enum.auto()  # By t^a / (t^a + 1), where a is the schedule's alpha or beta.
    DROP = enum.auto()


@dataclasses.dataclass(frozen=True)
class Rule:
    """One way to update regrets.

    Attributes:
      name: Identifies the rule in checkpoints.
      positive: The treatment of positive regrets.
      negative: The treatment of negative regrets.
      prediction: The share of the last instantaneous regret that the next policy expects again.
      midpoint: How far a decision's value, as passed up, moves towards that of its next policy.
      unaveraged: The share of the horizon, at its start, that is left out of the average.
    """

    name: str
    positive: Treatment
    negative: Treatment
    prediction: float = 0.0
    midpoint: float = 0.0
    unaveraged: float = 0.0

    def coefficients(self, t: Floats, alpha: Floats, beta: Floats, late: bool) -> Floats:
        """The rule's columns for iterations `t`.

        If `late`, an iteration's parameters discount what the iteration before it left.
        """
        table = np.ones((len(t), steps.RULE_COLUMNS))
        table[:, steps.PREDICTION] = self.prediction
        table[:, steps.MIDPOINT], table[:, steps.CHAINED] = self.midpoint, 0.0
        for treatment, exponent, before, after in (
            (self.positive, alpha, steps.BEFORE_POSITIVE, steps.AFTER_POSITIVE),
            (self.negative, beta, steps.BEFORE_NEGATIVE, steps.AFTER_NEGATIVE),
        ):
            if treatment is Treatment.DROP:
                table[:, after] = 0.0
            elif treatment is Treatment.DISCOUNT:
                # np.power's last bit depends on the CPU, and a run can magnify that to 20%.
                with np.errstate(over="ignore"):
                    odds = np.float_power(np.maximum(t - 1, 1) if late else t, -exponent)
                table[:, before if late else after] = 1 / (1 + odds)
        return table


_KEEP, _DISCOUNT, _DROP = Treatment

# The papers write DCFR+ and PDCFR+ with the discount d(t - 1) at the start of iteration t, which
# is the same as d(t) at the end of the one before.
RULES = {
    rule.name: rule
    for rule in (
        Rule("cfr", _KEEP, _KEEP),
        Rule("cfr+", _KEEP, _DROP),
        Rule("dcfr", _DISCOUNT, _DISCOUNT),
        Rule("dcfr-nc", _DISCOUNT, _DISCOUNT, unaveraged=1 / 3),
        Rule("dcfr+", _DISCOUNT, _DROP),
        Rule("pcfr+", _KEEP, _DROP, prediction=1.0),
        Rule("sapcfr+", _KEEP, _DROP, prediction=1 / 3),
        Rule("pdcfr+", _DISCOUNT, _DROP, prediction=1.0),
        Rule("midpoint-dcfr", _DISCOUNT, _DISCOUNT, midpoint=0.5),
        Rule("midpoint-pcfr+", _KEEP, _DROP, prediction=1.0, midpoint=0.5),
    )
}
