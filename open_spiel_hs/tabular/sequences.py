"""Turns a walked tree into its sequence form.

A *node* is an information state together with the player's own previous action. Under perfect
recall there is one per information state; otherwise several nodes share a policy row. A *sequence*
is an action at a node. Nodes and sequences 0..players-1 stand for each player's empty sequence.
"""

from typing import Any, NamedTuple

import numpy as np

from open_spiel_hs.base.arrays import Floats, Indices
from open_spiel_hs.compiled.jit import kernel
from open_spiel_hs.tabular.limits import Limits
from open_spiel_hs.tabular.walk import TERMINAL, Walk

_INFO_STATE, _PLAYER, _PARENT, _FIRST, _WIDTH, _LEVEL, _HISTORIES = range(7)


class SequenceForm(NamedTuple):
    info_state: Indices  # [nodes] -1 for a root.
    player: Indices  # [nodes]
    parent: Indices  # [nodes] the sequence that leads to it.
    first: Indices  # [nodes] its first sequence.
    width: Indices  # [nodes] its number of actions.
    level: Indices  # [nodes] the player's own decisions up to and including this one.
    histories: Indices  # [nodes]
    terminal_sequences: Indices  # [terminals, players]
    payoffs: Floats  # [terminals, players] times the probability that chance plays to there.


def hash_table(entries: int) -> Indices:
    """An empty open-addressing table with room to spare, of a length that is a power of two."""
    return np.zeros(1 << (2 * entries + 1).bit_length(), np.int32)


def sequence_form(walk: Walk, num_players: int, limits: Limits) -> tuple[SequenceForm, int]:
    """Returns the sequence form and the tree's depth. The walk's returns are scaled in place."""
    tree = np.frombuffer(walk.nodes, np.int32)
    payoffs = np.frombuffer(walk.returns).reshape(-1, num_players)
    players = np.array(walk.info_states.players, np.int32)
    widths = np.array(list(map(len, walk.info_states.legal_actions)), np.int32)
    decisions = int(np.count_nonzero(tree >= 0))
    nodes = np.zeros((decisions + num_players, 7), np.int32)
    for player in range(num_players):
        nodes[player] = -1, player, -1, player, 1, 0, 1
    terminal_sequences = np.empty(payoffs.shape, np.int32)
    depth = min(limits.max_depth, len(tree)) + 1
    path = np.zeros((depth, 3 + 2 * num_players), np.int64)
    path[0, 3 : 3 + num_players] = range(num_players)
    count, deepest = _trace(
        tree,
        np.frombuffer(walk.probabilities),
        players,
        widths,
        hash_table(decisions),
        path,
        np.ones(depth),
        nodes,
        terminal_sequences,
        payoffs,
    )
    limits.check_depth(deepest)
    return SequenceForm._make([*nodes[:count].T.copy(), terminal_sequences, payoffs]), deepest


@kernel
def _trace(
    tree: Indices,
    probabilities: Floats,
    players: Indices,
    widths: Indices,
    table: Indices,
    path: Indices,
    chance: Floats,
    nodes: Indices,
    terminal_sequences: Indices,
    payoffs: Floats,
) -> tuple[int, int]:
    """Fills the last three arrays, unless `path` is too short. Returns the nodes and the depth.

    A row of `path` holds who moves at that depth (-1 for chance), the next and the end of its
    sequences or probabilities, and then each player's last sequence and level.
    """
    n = payoffs.shape[1]
    num_nodes = num_sequences = n
    depth = deepest = terminal = outcome = 0
    for kind in tree:
        if kind == TERMINAL:
            for p in range(n):
                terminal_sequences[terminal, p] = path[depth, 3 + p]
                payoffs[terminal, p] *= chance[depth]
            terminal += 1
            depth -= 1
            while depth >= 0 and path[depth, 1] == path[depth, 2]:
                depth -= 1
            if depth < 0:
                break
        elif kind < TERMINAL:
            path[depth, 0], path[depth, 1] = -1, outcome
            outcome += TERMINAL - kind
            path[depth, 2] = outcome
        else:
            player = players[kind]
            parent = path[depth, 3 + player]
            at: Any = ((kind * 40503 + parent) * 48271 >> 3) & (len(table) - 1)
            node = table[at]
            while node and (nodes[node, _INFO_STATE] != kind or nodes[node, _PARENT] != parent):
                at = (at + 1) & (len(table) - 1)
                node = table[at]
            if not node:
                node = table[at] = num_nodes
                nodes[node, _INFO_STATE], nodes[node, _PLAYER] = kind, player
                nodes[node, _PARENT], nodes[node, _LEVEL] = parent, path[depth, 3 + n + player] + 1
                nodes[node, _FIRST], nodes[node, _WIDTH] = num_sequences, widths[kind]
                num_nodes += 1
                num_sequences += widths[kind]
            nodes[node, _HISTORIES] += 1
            path[depth, 0], path[depth, 1] = player, nodes[node, _FIRST]
            path[depth, 2] = nodes[node, _FIRST] + widths[kind]

        # Step into the next child of the history at `depth`.
        if depth == deepest:
            deepest += 1
            if deepest == len(path):
                break
        mover, branch = path[depth, 0], path[depth, 1]
        path[depth, 1] += 1
        depth += 1
        for column in range(3, 3 + 2 * n):
            path[depth, column] = path[depth - 1, column]
        chance[depth] = chance[depth - 1]
        if mover < 0:
            chance[depth] *= probabilities[branch]
        else:
            path[depth, 3 + mover] = branch
            path[depth, 3 + n + mover] += 1
    return num_nodes, deepest
