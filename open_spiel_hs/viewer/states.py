"""What the page shows of any game: one state, or the information states that match a search."""

import heapq
from typing import Any

import pyspiel

from open_spiel_hs.errors import InputError
from open_spiel_hs.games.efg_game import EfgGame
from open_spiel_hs.policies.access import access_to
from open_spiel_hs.policies.state_values import choices
from open_spiel_hs.tabular.walk import is_all_native, replay
from open_spiel_hs.viewer.pages import Answer, Page

# A page lists at most this many actions of a state, and matches of a search.
_MOST_ACTIONS, _MOST_MATCHES = 2000, 50


class StatePage(Page):
    def __init__(self, policy: Any) -> None:
        self._policy, self._tree = policy, policy.tree
        self._reader = access_to(self._tree).state_values(policy)
        self._clones = isinstance(self._tree.game, EfgGame) or is_all_native(self._tree.game)

    def about(self) -> dict[str, Any]:
        return {"kind": "states"}

    def answers(self) -> dict[str, Answer]:
        return {"/api/state": self.state, "/api/search": self.search}

    def _along(self, history: str) -> list[pyspiel.State]:
        game = self._tree.game
        states = [game.new_initial_state()]
        for word in filter(None, history.split(",")):
            if not (word.isdecimal() and len(word) < 20 and int(word) in choices(states[-1])):
                raise InputError(f"{word[:20]!r} is not an action after {states[-1].history()}.")
            before = states[-1]
            states.append(
                before.child(int(word))
                if self._clones
                else replay(game, [*before.history(), int(word)])
            )
        return states

    def state(self, history: str) -> dict[str, Any]:
        """`history` is action ids, with commas between them."""
        states = self._along(history)
        state, player = states[-1], int(states[-1].current_player())
        odds: dict[int, float] = {}
        if not state.is_terminal():
            odds = (
                dict(state.chance_outcomes())
                if player < 0
                else self._policy.action_probabilities(state)
            )
        values = self._reader.of_actions(states)
        shown = sorted(heapq.nlargest(_MOST_ACTIONS, odds, key=odds.__getitem__))
        return {
            "steps": [
                {"who": _who(before), "id": action, "name": _name(before, action)}
                for before, action in zip(states, state.history(), strict=False)
            ],
            "who": _who(state),
            "players": self._tree.num_players,
            "text": str(state),
            "info_state": state.information_state_string(player) if odds and player >= 0 else None,
            "returns": list(map(float, state.returns())) if state.is_terminal() else None,
            "actions": [
                {
                    "id": int(a),
                    "name": _name(state, a),
                    "probability": float(odds[a]),
                    "values": values.get(a),
                }
                for a in shown
            ],
            "hidden": len(odds) - len(shown),
            "meaning": self._reader.meaning,
        }

    def search(self, text: str) -> dict[str, Any]:
        """The information states that hold every word."""
        reader, rows = self._reader, list(range(len(self._reader.keys)))
        for word in text.casefold().split():
            rows = [row for row in rows if word in reader.keys[row].casefold()]
        matches = [(reader.keys[row], reader.history(row)) for row in rows[:_MOST_MATCHES]]
        matches = matches or [(text, history) for history in reader.histories_of(text)]
        partial = f"Only the first {len(reader.keys):,} are searched, but for an exact one."
        return {
            "count": max(len(rows), len(matches)),
            "matches": [{"key": key, "history": history} for key, history in matches],
            "note": "" if reader.lists_all else partial,
        }


def _who(state: pyspiel.State) -> str:
    if state.is_terminal():
        return "end"
    return "chance" if state.is_chance_node() else f"player {state.current_player()}"


def _name(state: pyspiel.State, action: int) -> str:
    try:
        return state.action_to_string(state.current_player(), action)
    except (RuntimeError, AttributeError):  # A game need not name its actions.
        return str(action)
