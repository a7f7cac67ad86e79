"""What the hold'em kernels are given. `layout` describes the arrays."""

from typing import NamedTuple

from open_spiel_hs.compiled.jit import helper
from open_spiel_hs.compiled.pointers import Count, Doubles, Ints, Longs, advance, reader


class Arrays(NamedTuple):
    # From `layout.Shape`.
    widths: Longs
    fanouts: Longs
    rows: Longs
    rounds: Longs
    bases: Longs
    reach_bases: Longs
    value_bases: Longs
    # From `layout.Rounds`.
    kinds: Longs
    players: Longs
    first_child: Longs
    num_children: Longs
    first_row: Longs
    round_numbers: Longs
    holders: Longs
    payoffs: Doubles
    street_groves: Longs
    grove_nodes: Longs
    grove_terminals: Longs
    terminals: Longs
    # From `layout.Hands`.
    street_boards: Longs
    order: Ints
    alive: Doubles
    card_places: Ints
    twins: Ints
    board_ties: Longs
    tie_ends: Longs
    # From the engine.
    regret: Doubles
    current: Doubles
    played: Doubles  # `current`; with simultaneous updates, a copy from the iteration's start.
    averages: Doubles
    totals: Doubles
    steps: Doubles
    clock: Longs
    results: Doubles
    entry_reach: Doubles  # It starts with the ranges, scaled so that the deals sum to 1.
    round_values: Doubles
    gains: Doubles  # [boards, groves]
    scratch: Doubles  # For each thread: three rows for each node of a grove, then `terminals`'s.
    probe: Longs  # A board and a node, whose values `follow` leaves in its output.
    size: Count
    width: Count
    num_streets: Count
    grove_size: Count
    scratch_size: Count
    num_averages: Count
    predictive: Count
    alternating: Count


read_arrays = reader(Arrays)


class Task(NamedTuple):
    street: int
    board: int  # Within its street.
    grove: int
    scratch: Doubles


@helper
def board_number(a: Arrays, task: Task) -> int:
    return a.street_boards[task.street] + task.board


@helper
def hands_start(a: Arrays, task: Task, player: int) -> int:
    """Where the player's hands on this board start in the arrays of `layout.Hands`."""
    return (2 * board_number(a, task) + player) * a.width


@helper
def reach_of(a: Arrays, task: Task, node: int, player: int) -> Doubles:
    """The player's reach at a node. Those of a decision's children are consecutive."""
    row = a.holders[2 * node + player] - a.grove_nodes[task.grove]
    return advance(task.scratch, player * a.grove_size * a.width + row * a.widths[player])


@helper
def values_of(a: Arrays, task: Task, node: int) -> Doubles:
    return advance(task.scratch, (2 * a.grove_size + node - a.grove_nodes[task.grove]) * a.width)
