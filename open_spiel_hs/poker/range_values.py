"""The values that the viewer shows of `universal_poker`."""

import functools
import heapq
from collections.abc import Iterator

import pyspiel

from open_spiel_hs.compiled.engine import EngineSpec
from open_spiel_hs.poker.public_tree.poker import bits
from open_spiel_hs.poker.public_tree.policy import PokerPolicy
from open_spiel_hs.policies.state_values import FirstStates


class RangeValues(FirstStates):
    """On the public tree, where no single deal has a value."""

    meaning = "the mover's expected return with its hand, against the opponent's whole range"

    def __init__(self, policy: PokerPolicy) -> None:
        self._policy = policy
        engine = policy.tree.new_engine(EngineSpec())
        self._values = functools.lru_cache(32)(functools.partial(engine.values_on, policy.weights))
        self._first = [self._values((), player) for player in (0, 1)]
        super().__init__(self._states())

    def _states(self) -> Iterator[pyspiel.State]:
        tree = self._policy.tree
        by_board = heapq.merge(tree.decisions(0), tree.decisions(1), key=lambda place: place[1])
        for node, board, dealt in by_board:
            hands = tree.names(tree.poker.nodes[node].player, board).tolist()
            yield from filter(None, (tree.state_for(node, dealt, hand) for hand in hands))

    def histories_of(self, key: str) -> list[list[int]]:
        tree = self._policy.tree
        states = (tree.state_for(*place) for place in tree.poker.decisions_at(key))
        return [state.history() for state in states if state is not None]

    def of_actions(self, states: list[pyspiel.State]) -> dict[int, list[float | None]]:
        tree, me = self._policy.tree, states[-1].current_player()
        if me < 0:
            return {}
        poker, reach = tree.poker, tree.deal_weights[1 - me].copy()
        for state, action in zip(states, states[-1].history(), strict=False):
            if state.current_player() == 1 - me:
                strategy = tree.strategy(self._policy.weights, *poker.locate(state)[:2])
                reach *= strategy[state.legal_actions().index(action)]
        node, dealt, hand = poker.locate(states[-1])
        facing = reach[poker.hand_bits & (poker.hand_bits[hand] | bits(dealt)) == 0].sum()
        values = self._values(dealt, me) if dealt else self._first[me]
        found: dict[int, list[float | None]] = {}
        for child in poker.nodes[node].children if facing > 1e-12 * reach.sum() else ():
            value = values[child, tree.places(me, dealt)[1][hand]] / facing
            found[poker.nodes[child].action] = [value if p == me else None for p in (0, 1)]
        return found
