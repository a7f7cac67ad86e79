"""What the page shows of a hold'em endgame at one line."""

from typing import Any

from open_spiel_hs.holdem import cards, grid
from open_spiel_hs.holdem.lines import Position, follow_line
from open_spiel_hs.holdem.policy import PokerPolicy
from open_spiel_hs.holdem.spots import SEATS, Spots
from open_spiel_hs.public_tree.nodes import Kind


class EndgameView:
    def __init__(self, policy: PokerPolicy) -> None:
        self._spots = Spots(policy)
        self._setup = self._spots.setup
        self._spots.prepare()

    def _step(self, position: Position) -> dict[str, Any]:
        setup, node = self._setup, self._setup.nodes[position.node_index]
        if node.kind is Kind.DEAL:
            who = ("turn", "river")[len(position.board) - 3]
            choices = [
                name for card, name in enumerate(cards.CARD_NAMES) if card not in position.board
            ]
        else:
            who = SEATS[node.player] if node.children else node.kind.name.lower()
            choices = [setup.nodes[child].label for child in node.children]
        return {
            "who": who,
            "deal": node.kind is Kind.DEAL,
            "choices": choices,
            "chosen": position.label,
        }

    def line(self, line: str) -> dict[str, Any]:
        setup = self._setup
        positions = follow_line(setup, line, anywhere=True)
        node = setup.nodes[positions[-1].node_index]
        answer: dict[str, Any] = {
            "steps": list(map(self._step, positions)),
            "board": [cards.CARD_NAMES[card] for card in positions[-1].board],
            "pot": setup.rules.pot + sum(node.committed),
            "stacks": [setup.rules.stack - chips for chips in node.committed],
        }
        if node.kind is Kind.DECISION:
            found = self._spots.at(line)
            answer |= {"spot": found.to_json(), "colours": grid.colours(found.actions)}
        return answer
