"""Engine weights <-> OpenSpiel's `TabularPolicy`."""

import functools
from typing import Any

import numpy as np
import pyspiel
from open_spiel.python import policy

from open_spiel_hs.base.arrays import Floats
from open_spiel_hs.compiled.engine import GameTree
from open_spiel_hs.errors import InputError
from open_spiel_hs.holdem.policy import PokerPolicy
from open_spiel_hs.public_tree.tree import PublicTree
from open_spiel_hs.tabular.tree import TabularTree


class _Index:
    """What a solver's policies and their copies share. Each part is built on first use."""

    def __init__(self, tree: TabularTree) -> None:
        self.tree = tree

    @functools.cached_property
    def state_lookup(self) -> dict[str, int]:
        return {key: row for row, key in enumerate(self.tree.keys)}

    @functools.cached_property
    def states_per_player(self) -> list[list[str]]:
        keys, players = self.tree.keys, self.tree.rows.players
        bounds = np.searchsorted(players, range(self.tree.num_players + 1))
        return [keys[bounds[player] : bounds[player + 1]] for player in range(len(bounds) - 1)]

    @functools.cached_property
    def legal_actions_mask(self) -> np.ndarray:
        mask = np.zeros((len(self.tree.keys), self.tree.game.num_distinct_actions()), np.int64)
        mask[self.tree.cell_rows, self.tree.rows.actions] = 1
        return mask

    @functools.cached_property
    def states(self) -> list[pyspiel.State]:
        return [self.tree.state(row) for row in range(len(self.tree.keys))]

    @functools.cached_property
    def state_in(self) -> np.ndarray | None:
        kind = self.tree.game.get_type()
        if self.states and kind.provides_information_state_tensor:
            return np.array([s.information_state_tensor(s.current_player()) for s in self.states])
        if self.states and kind.provides_observation_tensor:
            return np.array([s.observation_tensor(s.current_player()) for s in self.states])
        return None

    def __reduce__(self) -> tuple[Any, ...]:
        return _Index, (self.tree,)


class TreePolicy(policy.TabularPolicy):
    """A `TabularPolicy` that takes its rows from a walked tree, instead of walking the game."""

    def __init__(self, tree: TabularTree) -> None:
        self._index = _Index(tree)
        self.player_ids = list(range(tree.num_players))
        self.action_probability_array = np.zeros((len(tree.keys), tree.game.num_distinct_actions()))

    def __getattr__(self, name: str) -> Any:
        if name == "_random_state":
            value: Any = np.random.RandomState()
        elif name == "game":
            value = self.tree.game
        elif name == "game_type":
            value = self.tree.game.get_type()
        elif isinstance(getattr(_Index, name, None), functools.cached_property):
            value = getattr(self._index, name)
        else:
            raise AttributeError(f"'TabularPolicy' object has no attribute {name!r}")
        setattr(self, name, value)
        return value

    @property
    def tree(self) -> TabularTree:
        return self._index.tree

    def _state_key(self, state: pyspiel.State, player: int | None) -> str:
        # The base class trusts the game's type, which some wrappers fill in wrongly.
        return state.information_state_string(state.current_player() if player is None else player)

    def __copy__(self, copy_action_probability_array: bool = True) -> "TreePolicy":
        result = TreePolicy.__new__(TreePolicy)
        result._index, result.player_ids = self._index, self.player_ids
        if copy_action_probability_array:
            result.action_probability_array = np.copy(self.action_probability_array)
        return result

    def __getstate__(self) -> dict[str, Any]:
        rebuilt = {*vars(_Index), "game", "game_type"}
        return {name: value for name, value in vars(self).items() if name not in rebuilt}

    def show(self, weights: Floats) -> None:
        """Becomes the policy of an engine's weights, in place."""
        tree = self.tree
        self.action_probability_array[...] = 0
        self.action_probability_array[tree.cell_rows, tree.rows.actions] = tree.probabilities(
            weights
        )


def cell_probabilities(tree: TabularTree, array: Any) -> Floats:
    """A policy's array by cell, having checked that each row is a distribution on legal actions."""
    array = np.asarray(array, float)
    shape = (len(tree.keys), tree.game.num_distinct_actions())
    if array.shape != shape:
        raise InputError(f"The policy's array has the shape {array.shape}; the game's is {shape}.")
    cells = array[tree.cell_rows, tree.rows.actions]
    legal_sums = np.bincount(tree.cell_rows, cells, len(array))
    good = (abs(legal_sums - 1) < 1e-6) & (abs(array).sum(axis=1) < 1 + 1e-6)
    for row in np.flatnonzero(~good)[:1]:
        raise InputError(
            f"The policy at {tree.keys[row]!r} is {array[row].tolist()}. Probabilities must be at "
            "least 0, be on legal actions, and sum to 1."
        )
    return np.maximum(cells, 0)


def make_policy(tree: GameTree, weights: Floats) -> TreePolicy | PokerPolicy:
    if isinstance(tree, PublicTree):
        return PokerPolicy(tree, weights)
    assert isinstance(tree, TabularTree)
    result = TreePolicy(tree)
    result.show(weights)
    return result
