"""The strategy and each hand's expected value at one line of play."""

import dataclasses
import functools
import json
from typing import Any

import numpy as np

from open_spiel_hs.base import paths, storage
from open_spiel_hs.base.arrays import Floats
from open_spiel_hs.compiled.engine import EngineSpec
from open_spiel_hs.errors import InputError
from open_spiel_hs.holdem import cards, grid
from open_spiel_hs.holdem.equity import equities
from open_spiel_hs.holdem.game import Setup
from open_spiel_hs.holdem.lines import Position, follow_line
from open_spiel_hs.holdem.policy import PokerPolicy
from open_spiel_hs.public_tree.nodes import Kind

FORMAT = storage.Format("spot", 1)
SEATS = ("OOP", "IP")
_KEPT_VALUES = 8  # Boards and players.


def _unknown(length: int) -> Any:
    return lambda: np.full(length, np.nan)


@dataclasses.dataclass(frozen=True)
class Spot:
    """A decision, with a row for each hand that the player to act can hold there.

    Expected values are chips, net of half the starting pot. One is NaN if the opponent never
    plays this line with a hand that could face it.

    Attributes:
      line: The actions and cards that lead here.
      board: The cards on the table.
      player: Who acts: 0 is OOP, and 1 is IP.
      actions: The names of the actions.
      hands: The names of the hands, from the highest.
      weights: [hands] each hand's weight in the range, times its chance of having played the line.
      frequencies: [hands] the chance that the player holds each hand here.
      strategy: [hands, actions] probabilities.
      ev: [hands] the expected value of playing on by the policy.
      action_ev: [hands, actions] the same, after each action.
      equity: [hands] the share of a showdown that it wins, against the opponent's range here.
      invested: [2] each player's chips in the pot, which include half of the starting pot.
      stacks: [2] each player's chips behind.
      combos: [2] the sum of each player's `weights`.
      range_ev: [2] each player's expected value, over its range.
      range_equity: [2] each player's equity, over its range.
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
    equity: Floats = dataclasses.field(default_factory=_unknown(0))
    invested: Floats = dataclasses.field(default_factory=_unknown(2))
    stacks: Floats = dataclasses.field(default_factory=_unknown(2))
    combos: Floats = dataclasses.field(default_factory=_unknown(2))
    range_ev: Floats = dataclasses.field(default_factory=_unknown(2))
    range_equity: Floats = dataclasses.field(default_factory=_unknown(2))

    @property
    def pot(self) -> float:
        return float(self.invested.sum())

    @property
    def pot_share(self) -> Floats:
        """[hands] `ev` as the chips that the hand takes of the pot, so that folding is 0."""
        return self.ev + self.invested[self.player]

    @property
    def range_pot_share(self) -> Floats:
        """[2] `range_ev`, likewise."""
        return self.range_ev + self.invested

    @property
    def title(self) -> str:
        after, who = f", after {self.line}" if self.line else "", ("first", "second")[self.player]
        return f"{SEATS[self.player]}: The {who} player on {self.board}{after}"

    def plot(self, path: paths.PathLike) -> None:
        """Draws the 13x13 grid to a .png, .svg or .pdf file. It needs matplotlib."""
        grid.draw(self, path)

    def _repr_html_(self) -> str:
        return grid.as_html(self)

    def to_json(self) -> dict[str, Any]:
        columns = {
            "weight": self.weights,
            "frequency": self.frequencies,
            "ev": self.ev,
            "strategy": self.strategy,
            "action_ev": self.action_ev,
            "equity": self.equity if len(self.equity) else self.ev * np.nan,
            "pot_share": self.pot_share,
        }
        rows = zip(self.hands, *map(_listed, columns.values()), strict=True)
        about = {name: getattr(self, name) for name in ("line", "board", "player", "actions")}
        for name in ("pot", "stacks", "combos", "range_ev", "range_pot_share", "range_equity"):
            about[name] = _listed(getattr(self, name))
        return about | {"hands": [dict(zip(["hand", *columns], row, strict=True)) for row in rows]}

    def save(self, path: paths.PathLike) -> None:
        """Writes JSON, or CSV if the path ends in `.csv`."""
        content = self.to_json()
        if not str(path).lower().endswith(".csv"):
            storage.write_text(path, json.dumps(FORMAT.header() | content, indent=1))
            return
        header = ["hand", "weight", "frequency", "ev", *self.actions]
        header += [*(f"ev {action}" for action in self.actions), "equity", "pot_share"]
        rows = (list(hand.values()) for hand in content["hands"])
        storage.write_csv(path, header, ([*row[:4], *row[4], *row[5], *row[6:]] for row in rows))


def _listed(array: Floats) -> Any:
    return np.where(np.isnan(array), np.array(None), array).tolist()


def spot(policy: PokerPolicy, line: str = "") -> Spot:
    """Looks a decision up in an endgame's policy.

    Args:
      policy: `solver.average_policy()`, or `result.policy`, for an `Endgame`.
      line: Actions and dealt cards, such as "check, bet 250, call, 9s"; empty for the start.
    """
    if not (isinstance(policy, PokerPolicy) and isinstance(policy.tree.poker, Setup)):
        raise InputError(
            "spot takes an endgame's policy, such as solver.average_policy(); got a "
            f"{type(policy).__name__}."
        )
    return Spots(policy).at(line)


class Spots:
    """Looks decisions up in a policy that no longer changes, and keeps the values that it finds."""

    def __init__(self, policy: PokerPolicy) -> None:
        self._tree, self._weights = policy.tree, policy.weights
        self.setup: Setup = policy.tree.game.setup
        self._values = functools.lru_cache(_KEPT_VALUES)(
            functools.partial(self._tree.new_engine(EngineSpec()).values_on, self._weights)
        )
        self._first_values = functools.cache(functools.partial(self._values, ()))

    def prepare(self) -> None:
        """Does what takes a pass over the whole tree, so that no later look-up waits for it."""
        if self.setup.rules.stack:
            self._first_values(0), self._first_values(1), self.at("")

    def _played(self, positions: list[Position]) -> Floats:
        """[2, hands] each hand's chance of playing a line, or 0 if it cannot be held at its end."""
        setup = self.setup
        played = ((setup.ranges > 0) & ~cards.blocked(positions[-1].board)).astype(float)
        for index, board, _, branch in positions[:-1]:
            if setup.nodes[index].kind is Kind.DECISION:
                strategy = self._tree.strategy(self._weights, index, board[len(setup.board) :])
                played[setup.nodes[index].player] *= strategy[branch]
        return played

    def _evs(self, end: Position, player: int, reach: Floats) -> tuple[Floats, Floats]:
        """[1 + actions, hands] expected values, and [hands] the chance of holding each hand."""
        dealt, node = end.board[len(self.setup.board) :], self.setup.nodes[end.node_index]
        values = self._values(dealt, player) if dealt else self._first_values(player)
        values = values[[end.node_index, *node.children]][:, self._tree.places(player, dealt)[1]]
        facing = cards.compatible_weight(reach[1 - player])
        odds = reach[player] * facing
        # The engine subtracts blocked hands from a total, so a far smaller remainder is rounding.
        facing = np.where(facing > 1e-12 * reach[1 - player].sum(), facing, np.nan)
        return values / facing, odds / (odds.sum() or 1)

    def at(self, line: str) -> Spot:
        tree, setup = self._tree, self.setup
        positions = follow_line(setup, line)
        end = positions[-1]
        node = setup.nodes[end.node_index]
        me, possible = node.player, (setup.ranges > 0) & ~cards.blocked(end.board)
        hands = np.flatnonzero(possible[me] * cards.compatible_weight(possible[1 - me] * 1.0))[::-1]
        if not len(hands):
            raise InputError(f"The ranges block the cards in the line {line!r}. Deal another card.")

        played = self._played(positions)
        reach = played * tree.deal_weights
        evs, odds = self._evs(end, me, reach)
        equity = equities(end.board, reach[1 - me])
        own_ev = _mean(evs[0], odds)
        other_ev = -own_ev
        if setup.rules.rake:
            other_evs, other_odds = self._evs(end, 1 - me, reach)
            other_ev = _mean(other_evs[0], other_odds)
        order = slice(None, None, -1 if me else 1)
        return Spot(
            line=", ".join(position.label for position in positions[:-1]),
            board=cards.card_names(end.board),
            player=me,
            actions=tuple(setup.nodes[child].label for child in node.children),
            hands=tuple(cards.HAND_NAMES[hand] for hand in hands),
            weights=(setup.ranges * played)[me, hands],
            frequencies=odds[hands],
            strategy=tree.strategy(self._weights, end.node_index, end.board[len(setup.board) :])[
                :, hands
            ].T,
            ev=evs[0, hands],
            action_ev=evs[1:, hands].T,
            equity=equity[hands],
            invested=setup.rules.pot / 2 + np.array(node.committed),
            stacks=setup.rules.stack - np.array(node.committed),
            combos=(setup.ranges * played).sum(axis=1),
            range_ev=np.array([own_ev, other_ev])[order],
            range_equity=np.array([_mean(equity, odds), 1 - _mean(equity, odds)])[order],
        )


def _mean(values: Floats, odds: Floats) -> float:
    return float(np.nansum(values * odds)) if odds.any() else np.nan
