"""Rules whose next policy expects the last regret, or a share of it, to come again."""

from typing import Any

from open_spiel_hs.compiled.rules.rule import State, Step
from open_spiel_hs.methods.rules.classic import cfr_plus, dcfr_plus, regrets


def pcfr_plus(state: State, values: Any, policy: Any, step: Step) -> Any:
    """PCFR+ (Farina, Kroer and Sandholm, 2021). HS-PCFR+ is this with a scheduled gamma."""
    return cfr_plus(state, values, policy, step) + regrets(values, policy)


def sapcfr_plus(state: State, values: Any, policy: Any, step: Step) -> Any:
    """SAPCFR+ (Meng et al., arXiv 2503.12770)."""
    return cfr_plus(state, values, policy, step) + regrets(values, policy) * (1 / 3)


def pdcfr_plus(state: State, values: Any, policy: Any, step: Step) -> Any:
    """PDCFR+ (Xu et al., 2024)."""
    return dcfr_plus(state, values, policy, step) + regrets(values, policy)
