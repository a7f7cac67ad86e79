"""An OpenSpiel `TabularPolicy` that needs no walk of its own."""

import copy
import functools
from typing import Any

import numpy as np
import pyspiel
from open_spiel.python import policy

from open_spiel_hs.base.arrays import Floats
from open_spiel_hs.base.display import PolicyDisplay, ShownRow, ends_of
from open_spiel_hs.errors import InputError
from open_spiel_hs.policies.state_queries import TURN_PREFIX
from open_spiel_hs.tabular.table import Table
from open_spiel_hs.tabular.tree import TabularTree


def policy_array(tree: TabularTree, weights: Floats) -> Floats:
    """[information states, actions] the probabilities that an engine's weights make."""
    array = np.zeros((len(tree.keys), tree.num_actions))
    array[tree.cell_rows, tree.rows.actions] = tree.probabilities(weights)
    return array


class _Index:
    """What a solver's policies and their copies share. Each part is built on first use."""

    def __init__(self, tree: Table) -> None:
        self.tree = tree

    @functools.cached_property
    def state_lookup(self) -> dict[str, int]:
        return dict(self.tree.state_lookup)

    @functools.cached_property
    def states_per_player(self) -> list[list[str]]:
        return [self.tree.keys[rows.start : rows.stop] for rows in self.tree.player_rows]

    @functools.cached_property
    def legal_actions_mask(self) -> np.ndarray:
        mask = np.zeros((len(self.tree.keys), self.tree.num_actions), np.int64)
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


class TreePolicy(PolicyDisplay, policy.TabularPolicy):
    """A `TabularPolicy` that takes its rows from a walked tree, instead of walking the game."""

    def __init__(self, tree: Table) -> None:
        self._index = _Index(tree)
        self.player_ids = list(range(tree.num_players))
        self.action_probability_array = np.zeros((len(tree.keys), tree.num_actions))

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
    def tree(self) -> Table:
        return self._index.tree

    def _state_key(self, state: pyspiel.State, player: int | None) -> str:
        # The base class trusts the game's type, which some wrappers fill in wrongly.
        if player is None and state.is_simultaneous_node():
            raise InputError("All players move at this state. Pass the player_id to answer for.")
        player = state.current_player() if player is None else player
        key = state.information_state_string(player)
        if key not in self.state_lookup and TURN_PREFIX.format(player) + key in self.state_lookup:
            return TURN_PREFIX.format(player) + key  # A state of the game that was made turn-based.
        return key

    def __copy__(self, copy_action_probability_array: bool = True) -> "TreePolicy":
        result = TreePolicy.__new__(TreePolicy)
        result._index, result.player_ids = self._index, self.player_ids
        if copy_action_probability_array:
            result.action_probability_array = np.copy(self.action_probability_array)
        return result

    def __deepcopy__(self, memo: dict[int, Any]) -> "TreePolicy":
        result = memo[id(self)] = self.__copy__(False)
        result.__dict__.update(copy.deepcopy(self.own_attributes(), memo))
        return result

    def own_attributes(self) -> dict[str, Any]:
        """Those that cannot be had again from the tree."""
        rebuilt = {*vars(_Index), "_index", "_random_state", "game", "game_type"}
        return {name: value for name, value in vars(self).items() if name not in rebuilt}

    def show(self, tree: TabularTree, weights: Floats) -> None:
        """Becomes the policy of an engine's weights, in place, and at once for Ctrl-C's sake."""
        self.action_probability_array[...] = policy_array(tree, weights)

    def _shown_rows(self, most: int) -> tuple[list[ShownRow], int]:
        tree, shown = self.tree, []
        for row in ends_of(len(tree.keys), most):
            legal, player = sorted(tree.legal_actions(row)), int(tree.rows.players[row])
            try:
                state = tree.state(row)
                names = [state.action_to_string(player, action) for action in legal]
            except (InputError, RuntimeError):  # It has no game, or the game has no names.
                names = list(map(str, legal))
            shown.append(
                ShownRow(player, tree.keys[row], names, self.action_probability_array[row, legal])
            )
        return shown, len(tree.keys)
