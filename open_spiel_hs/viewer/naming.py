"""What the page calls a game, its players and its states."""

from collections.abc import Iterator

import pyspiel

from open_spiel_hs.games import loading
from open_spiel_hs.games.efg_game import EfgGame

_TRIES = "its own tries follow as player,cell, with cells counted from 0 row by row."
_NOTATIONS = {
    "kuhn_poker": "A state is the player's card, from 0 for the lowest, and then each action: p "
    "passes, which checks or folds, and b bets or calls.",
    "leduc_poker": "Cards count from 0, two to a rank, so with two players 0 and 1 are jacks and 4 "
    "and 5 are kings. In a round's actions, 0 folds, 1 checks or calls, and 2 raises.",
    "liars_dice": "A state is the player's dice, and then each bid as count-face. The highest face "
    "is wild.",
    "phantom_ttt": f"A state is the board as the player knows it, and {_TRIES}",
    "dark_hex": f"A state is the board as the player knows it, then a count of tries, and {_TRIES}",
    "goofspiel": "Cards count from 1, but in the action sequence from 0. The win sequence has each "
    "turn's winner, or -3 for a tie.",
    "battleship": "T counts moves. h_r_c and v_r_c place a ship across or down from row r and "
    "column c. A shot ends in W for water, H for a hit or S for sunk. oppshot is the opponent's.",
}


class Naming:
    """OpenSpiel's own names, in which players count from 0."""

    def __init__(self, game: pyspiel.Game) -> None:
        self.title = str(game)[:300]
        self.players = [f"player {player}" for player in range(game.num_players())]
        self.notation = _NOTATIONS.get(loading.original(game).get_type().short_name, "")

    def who(self, state: pyspiel.State) -> str:
        if state.is_terminal():
            return "end"
        return "chance" if state.is_chance_node() else self.players[state.current_player()]

    def describe(self, state: pyspiel.State) -> str:
        return str(state)

    def named_states(self) -> Iterator[tuple[str, list[int]]]:
        """What can be searched beside the information states, each with a history."""
        return iter(())


class GambitNaming(Naming):
    """The file's own names. Its players count from 1."""

    def __init__(self, game: EfgGame) -> None:
        super().__init__(game)
        self._nodes, self.title, names = game.nodes, game.title or self.title, game.player_names
        self.players = [
            name if name and names.count(name) == 1 else f"{name} (player {number})".strip()
            for number, name in enumerate(names, 1)
        ]

    def describe(self, state: pyspiel.State) -> str:
        node = state.node
        parts = {"Node": node.name, "Information set": node.info.name, "Outcome": node.outcome}
        return "\n".join(f"{kind}: {name}" for kind, name in parts.items() if name)

    def named_states(self) -> Iterator[tuple[str, list[int]]]:
        parents: dict[int, tuple[int, int]] = {}
        for index, node in enumerate(self._nodes):
            parents |= {
                c: (index, a) for c, a in zip(node.children, node.info.actions, strict=True)
            }
        for name, index in {
            n.outcome: i for i, n in reversed(list(enumerate(self._nodes)))
        }.items():
            history: list[int] = []
            while name and index:
                index, action = parents[index]
                history.append(action)
            if name:
                yield f"Outcome: {name}", history[::-1]


def naming_of(game: pyspiel.Game) -> Naming:
    return GambitNaming(game) if isinstance(game, EfgGame) else Naming(game)
