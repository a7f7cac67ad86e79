"""The strategy and each hand's expected value at one line of play."""

import dataclasses
import json
from typing import Any

import numpy as np

from open_spiel_hs.base import paths, storage
from open_spiel_hs.base.arrays import Floats
from open_spiel_hs.compiled.engine import Needs
from open_spiel_hs.errors import InputError
from open_spiel_hs.holdem import cards, grid
from open_spiel_hs.holdem.lines import follow_line
from open_spiel_hs.holdem.policy import PokerPolicy
from open_spiel_hs.public_tree.nodes import Kind

FORMAT = storage.Format("spot", 1)


@dataclasses.dataclass(frozen=True)
class Spot:
    """A decision, with a row for each hand that the player to act can hold there.

    Expected values are chips, net of half the starting pot. One is NaN if the opponent never
    plays this line with a hand that could face it.

    Attributes:
      line: The actions and cards that lead here.
      board: The cards on the table.
      player: Who acts.
      actions: The names of the actions.
      hands: The names of the hands, from the highest.
      weights: [hands] each hand's weight in the range, times its chance of having played the line.
      frequencies: [hands] the chance that the player holds each hand here.
      strategy: [hands, actions] probabilities.
      ev: [hands] the expected value of playing on by the policy.
      action_ev: [hands, actions] the same, after each action.
    """

    line: str
    board: str
    player: int
    actions: tuple[str, ...]
    hands: tuple[str, ...]
    weights: Floats
    frequencies: Floats
    strategy: Floats
    ev: Floats
    action_ev: Floats

    @property
    def title(self) -> str:
        after = f", after {self.line}" if self.line else ""
        return f"The {('first', 'second')[self.player]} player on {self.board}{after}"

    def plot(self, path: paths.PathLike) -> None:
        """Draws the 13x13 grid to a .png, .svg or .pdf file. It needs matplotlib."""
        grid.draw(self, path)

    def save(self, path: paths.PathLike) -> None:
        """Writes JSON, or CSV if the path ends in `.csv`."""
        columns = (self.weights, self.frequencies, self.ev, self.strategy, self.action_ev)
        rows = list(zip(self.hands, *(_listed(column) for column in columns), strict=True))
        if str(path).lower().endswith(".csv"):
            header = ["hand", "weight", "frequency", "ev", *self.actions]
            header += [f"ev {action}" for action in self.actions]
            storage.write_csv(path, header, ([*row[:4], *row[4], *row[5]] for row in rows))
            return
        about = {name: getattr(self, name) for name in ("line", "board", "player", "actions")}
        names = ("hand", "weight", "frequency", "ev", "strategy", "action_ev")
        hands = [dict(zip(names, row, strict=True)) for row in rows]
        storage.write_text(path, json.dumps(FORMAT.header() | about | {"hands": hands}, indent=1))


def _listed(array: Floats) -> list[Any]:
    return np.where(np.isnan(array), np.array(None), array).tolist()


def spot(policy: PokerPolicy, line: str = "") -> Spot:
    """Looks a decision up in an endgame's policy.

    Args:
      policy: `solver.average_policy()`, or `result.policy`, for an `Endgame`.
      line: Actions and dealt cards, such as "check, bet 250, call, 9s"; empty for the start.
    """
    if not isinstance(policy, PokerPolicy):
        raise InputError(
            f"spot takes an endgame's policy, such as solver.average_policy(); got {policy!r}."
        )
    tree = policy.tree
    setup = tree.game.setup
    *path, end = follow_line(setup, line)
    node = setup.nodes[end.node_index]
    me = node.player
    possible = (setup.ranges > 0) & ~cards.blocked(end.board)
    played = possible * 1.0
    first = len(setup.board)
    for position in path:
        before = setup.nodes[position.node_index]
        if before.kind is Kind.DECISION:
            strategy = tree.strategy(policy.weights, position.node_index, position.board[first:])
            played[before.player] *= strategy[position.branch]
    hands = np.flatnonzero(possible[me] * cards.compatible_weight(possible[1 - me] * 1.0))[::-1]
    if not len(hands):
        raise InputError(f"The ranges block the cards in the line {line!r}. Deal another card.")

    reach = played * tree.deal_weights
    facing = cards.compatible_weight(reach[1 - me])[hands]
    values = tree.new_engine(Needs()).values_on(policy.weights, end.board[first:], me)
    values = values[[end.node_index, *node.children]][
        :, tree.places(me, end.board[first:])[1][hands]
    ]
    # The engine subtracts blocked hands from a total, so a far smaller remainder is rounding.
    evs = values / np.where(facing > 1e-12 * reach[1 - me].sum(), facing, np.nan)
    odds = reach[me, hands] * facing
    strategy = tree.strategy(policy.weights, end.node_index, end.board[first:])
    return Spot(
        line=", ".join(position.label for position in path),
        board=cards.card_names(end.board),
        player=me,
        actions=tuple(setup.nodes[child].label for child in node.children),
        hands=tuple(cards.HAND_NAMES[hand] for hand in hands),
        weights=(setup.ranges * played)[me, hands],
        frequencies=odds / (odds.sum() or 1),
        strategy=strategy[:, hands].T,
        ev=evs[0],
        action_ev=evs[1:].T,
    )
