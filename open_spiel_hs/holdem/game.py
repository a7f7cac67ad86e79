"""A hold'em endgame as an OpenSpiel game."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyspiel

from open_spiel_hs.base import checks
from open_spiel_hs.base.arrays import Floats, Indices, digest
from open_spiel_hs.errors import InputError
from open_spiel_hs.holdem import betting, cards
from open_spiel_hs.holdem.ranges import parse_range
from open_spiel_hs.holdem.sizes import STREETS, SizeSpec, sizes_by_street
from open_spiel_hs.public_tree.nodes import Kind, Node
from open_spiel_hs.public_tree.poker import Cards, Poker

DEFAULT_BETS = "50%,100%,a"
DEFAULT_RAISES = "100%,a"

_GAME_TYPE = pyspiel.GameType(
    short_name="holdem_endgame",
    long_name="Heads-up no-limit hold'em endgame",
    dynamics=pyspiel.GameType.Dynamics.SEQUENTIAL,
    chance_mode=pyspiel.GameType.ChanceMode.EXPLICIT_STOCHASTIC,
    information=pyspiel.GameType.Information.IMPERFECT_INFORMATION,
    utility=pyspiel.GameType.Utility.ZERO_SUM,
    reward_model=pyspiel.GameType.RewardModel.TERMINAL,
    max_num_players=2,
    min_num_players=2,
    provides_information_state_string=True,
    provides_information_state_tensor=False,
    provides_observation_string=True,
    provides_observation_tensor=False,
)


class Setup(Poker):
    """An endgame's checked, immutable content, which its states and trees share."""

    game: "Endgame"
    hands = cards.HANDS

    def __init__(self, game: "Endgame", board: Cards, ranges: Floats, rules: betting.Rules) -> None:
        self.game, self.board, self.ranges, self.rules = game, board, ranges, rules
        self.deck = tuple(card for card in range(cards.DECK) if card not in board)
        self.draws = [1] * (5 - len(board))
        self.nodes = betting.build_tree(rules)
        self.payoffs = betting.payoffs(rules, self.nodes)
        self.fingerprint = digest(
            np.array([*board, rules.pot], float),
            np.ascontiguousarray(ranges),
            np.array([(n.kind, n.player, n.children.start, *n.committed) for n in self.nodes]),
        )

    @functools.cached_property
    def unit_ranges(self) -> Floats:
        """The ranges with a largest weight of 1, so that products neither overflow nor vanish."""
        return self.ranges / self.ranges.max(axis=1, keepdims=True)

    @functools.cached_property
    def first_hand_odds(self) -> Floats:
        return self.unit_ranges[0] * cards.compatible_weight(self.unit_ranges[1])

    def strengths(self, boards: Indices, hands: Indices) -> Indices:
        return cards.rank_hands(boards, hands)

    def locate(self, state: pyspiel.State) -> tuple[int, Cards, int]:
        if not (
            isinstance(state, EndgameState)
            and state.setup.board == self.board
            and self.nodes[state.node_index : state.node_index + 1] == [state.node]
        ):
            raise InputError(f"The state {state} is not in the endgame that this policy solves.")
        return state.node_index, state.board[len(self.board) :], state.hands[state.node.player]

    def deal(self, hands: tuple[int, int]) -> "EndgameState":
        return _replay(self.game, list(hands))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Setup":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self.game, "setup")


def _live_ranges(ranges: Sequence[Any], board: Sequence[int]) -> Floats:
    if isinstance(ranges, str) or not hasattr(ranges, "__len__") or len(ranges) != 2:
        raise InputError("ranges is a pair, the first to act first, such as ('AA,QQ', 'KK').")
    weights = np.array([parse_range(hands) for hands in ranges])
    for player, name in enumerate(("first", "second")):
        if not weights[player].any():
            raise InputError(f"The {name} player's range is empty. Give a hand a weight above 0.")
        weights[player, cards.blocked(board)] = 0
        if not weights[player].any():
            raise InputError(
                f"The {name} player's range is wholly blocked by the board "
                f"{cards.card_names(board)}. Add a hand that holds none of those cards."
            )
    weights *= [cards.compatible_weight((weights[1 - player] > 0) * 1.0) > 0 for player in (0, 1)]
    if not weights.any():
        raise InputError(
            "The ranges have no compatible pair: every two hands share a card. Widen one of them."
        )
    weights.flags.writeable = False
    return weights


class Endgame(pyspiel.Game):
    """Heads-up no-limit hold'em from the start of the flop, the turn or the river.

    Chance deals each player a hand (an index into `HAND_NAMES`), in proportion to the product of
    their weights. Action 0 folds, 1 checks or calls, and the rest bet or raise, from the smallest.
    Returns are chips, net of half the pot.

    Args:
      board: Three to five cards, such as "Ts3h2h5c".
      ranges: Two ranges for `parse_range`. The first acts first on every street.
      pot: The chips in the middle, half from each player.
      stack: The chips that each player has behind.
      bets: The sizes of a street's first bet: text like "50%,100%,a", a pair of texts for the two
        players, or a dict of either by "flop", "turn" and "river".
      raises: The sizes of raises, likewise. "2.5x" raises to that multiple of the bet faced.
      big_blind: The least bet, and the unit of reports in big blinds.
    """

    def __init__(
        self,
        board: str,
        ranges: Sequence[Any],
        pot: float,
        stack: float,
        bets: SizeSpec = DEFAULT_BETS,
        raises: SizeSpec = DEFAULT_RAISES,
        big_blind: float = 1,
    ) -> None:
        dealt = cards.parse_cards(board)
        if not 3 <= len(dealt) <= 5:
            raise InputError(f"The board {board!r} has {len(dealt)} cards. Give it 3, 4 or 5.")
        streets = STREETS[len(dealt) - 3 :]
        rules = betting.Rules(
            checks.positive_number("pot", pot),
            checks.positive_number("stack", stack, or_zero=True),
            checks.positive_number("big_blind", big_blind),
            sizes_by_street(bets, streets, raising=False),
            sizes_by_street(raises, streets, raising=True),
        )
        self.setup = Setup(self, dealt, _live_ranges(ranges, dealt), rules)
        self._arguments = (board, self.setup.ranges, pot, stack, bets, raises, big_blind)
        nodes = self.setup.nodes
        depths = [0] * len(nodes)
        for index, node in enumerate(nodes):
            for child in node.children:
                depths[child] = depths[index] + (node.kind is Kind.DECISION)
        info = pyspiel.GameInfo(
            num_distinct_actions=1 + max(betting.CALL_ACTION, *(node.action for node in nodes)),
            max_chance_outcomes=len(cards.HANDS),
            num_players=2,
            min_utility=-rules.stack - rules.pot / 2,
            max_utility=rules.stack + rules.pot / 2,
            utility_sum=0.0,
            max_game_length=max(depths),
        )
        super().__init__(_GAME_TYPE, info, {})

    board = property(lambda self: cards.card_names(self.setup.board))
    ranges = property(lambda self: self.setup.ranges, doc="[2, 1326] the hands that can be dealt.")
    pot = property(lambda self: self.setup.rules.pot)
    stack = property(lambda self: self.setup.rules.stack)
    big_blind = property(lambda self: self.setup.rules.big_blind)

    def new_initial_state(self) -> "EndgameState":
        return EndgameState(self)

    def max_chance_nodes_in_history(self) -> int:
        return 2 + 5 - len(self.setup.board)

    def make_py_observer(self, iig_obs_type: Any = None, params: Any = None) -> "_Observer":
        return _Observer(iig_obs_type)

    def __str__(self) -> str:
        return f"holdem_endgame(board={self.board},pot={self.pot:g},stack={self.stack:g})"

    __repr__ = __str__

    def __reduce__(self) -> tuple[Any, ...]:
        return Endgame, self._arguments


_strengths = functools.lru_cache(maxsize=64)(cards.strengths)


def _outcomes(odds: Floats | Indices) -> list[tuple[int, float]]:
    possible = np.flatnonzero(odds)
    return list(zip(possible.tolist(), (odds[possible] / odds.sum()).tolist(), strict=True))


class EndgameState(pyspiel.State):
    def __init__(self, game: Endgame) -> None:
        super().__init__(game)
        self.setup = game.setup
        self.hands: tuple[int, ...] = ()
        self.board = game.setup.board
        self.node_index = 0
        self.line = ""

    @property
    def node(self) -> Node:
        return self.setup.nodes[self.node_index]

    def current_player(self) -> int:
        if len(self.hands) < 2 or self.node.kind is Kind.DEAL:
            return pyspiel.PlayerId.CHANCE
        return self.node.player if self.node.kind is Kind.DECISION else pyspiel.PlayerId.TERMINAL

    def is_terminal(self) -> bool:
        return len(self.hands) == 2 and self.node.kind >= Kind.FOLD

    def _legal_actions(self, player: int) -> list[int]:
        return [self.setup.nodes[child].action for child in self.node.children]

    def chance_outcomes(self) -> list[tuple[int, float]]:
        if not self.hands:
            return _outcomes(self.setup.first_hand_odds)
        held = cards.HANDS[list(self.hands)].ravel().tolist()
        if len(self.hands) == 1:
            return _outcomes(self.setup.unit_ranges[1] * ~cards.blocked(held))
        return _outcomes(np.bincount([*held, *self.board], minlength=cards.DECK) == 0)

    def _child(self, action: int) -> int:
        actions = self._legal_actions(self.node.player)
        if action not in actions:
            raise InputError(f"Action {action} is not legal at {self}. Use one of {actions}.")
        return self.node.children[actions.index(action)]

    def _apply_action(self, action: int) -> None:
        if len(self.hands) < 2:
            self.hands += (action,)
        elif self.node.kind is Kind.DEAL:
            self.board += (action,)
            self.line += f", {cards.CARD_NAMES[action]}"
            self.node_index = self.node.children[0]
        else:
            self.node_index = self._child(action)
            self.line += f", {self.node.label}"

    def _action_to_string(self, player: int, action: int) -> str:
        if player == pyspiel.PlayerId.CHANCE:
            return (cards.HAND_NAMES if len(self.hands) < 2 else cards.CARD_NAMES)[action]
        if self.node.kind is Kind.DECISION and action in self._legal_actions(player):
            return self.setup.nodes[self._child(action)].label
        return f"action {action}"

    def returns(self) -> list[float]:
        if not self.is_terminal():
            return [0.0, 0.0]
        lead = 1.0
        if self.node.kind is Kind.SHOWDOWN:
            lead = np.sign(np.subtract(*_strengths(self.board)[list(self.hands)]))
        shares = np.array([[1 + lead, 1 - lead], [1 - lead, 1 + lead]]) / 2
        return (self.setup.payoffs[self.node_index] * shares).sum(axis=1).tolist()

    def describe(self, players: Sequence[int]) -> str:
        """What is public, and the hands of `players`."""
        hands = [f"P{p} {cards.HAND_NAMES[self.hands[p]]} " for p in players if p < len(self.hands)]
        return f"{''.join(hands)}on {cards.card_names(self.setup.board)}{self.line}"

    def __str__(self) -> str:
        return self.describe((0, 1))

    def __reduce__(self) -> tuple[Any, ...]:
        return _replay, (self.get_game(), self.history())


def _replay(game: Endgame, history: list[int]) -> EndgameState:
    state = game.new_initial_state()
    for action in history:
        state.apply_action(action)
    return state


class _Observer:
    """Strings only. The betting is public, so an observation recalls everything."""

    def __init__(self, kind: Any) -> None:
        self.tensor = None
        self.dict: dict[str, Floats] = {}
        self._private = kind.private_info if kind else pyspiel.PrivateInfoType.SINGLE_PLAYER

    def set_from(self, state: EndgameState, player: int) -> None:
        pass

    def string_from(self, state: EndgameState, player: int) -> str:
        if self._private == pyspiel.PrivateInfoType.SINGLE_PLAYER:
            return state.describe([player])
        return state.describe(() if self._private == pyspiel.PrivateInfoType.NONE else (0, 1))
