"""CFR iterations and best responses on the public tree, a vector of hands at a time.

A traversal pushes reaches down to the last street, then pulls one player's values back up, street
by street. Threads split each street's tasks. Sums across tasks are taken later, in a fixed order,
so results do not depend on the number of threads.
"""

import math

from open_spiel_hs.compiled import steps
from open_spiel_hs.compiled.jit import helper, kernel, short_loop
from open_spiel_hs.compiled.pointers import Doubles, advance, doubles_at
from open_spiel_hs.compiled.quads import (
    LANES,
    drop_below,
    drop_tiny,
    gather,
    lane_sum,
    load,
    maximum,
    prefetch,
    splat,
    store,
    where_positive,
)
from open_spiel_hs.compiled.steps import DONE, TABLE_END
from open_spiel_hs.compiled.teams import Team, claim, meet, share
from open_spiel_hs.public_tree.arrays import (
    Arrays,
    Task,
    board_number,
    hands_start,
    reach_of,
    read_arrays,
    values_of,
)
from open_spiel_hs.public_tree.terminals import ROUNDING, evaluate_terminals

_DECISION, _DEAL = 0, 1

# What a traversal does at the player's decisions, and what its `extra` argument then is.
UPDATE = 0  # Updates regrets and averages, by a row of the table of steps.
MEASURE = 1  # Takes the best action, and sums the gains.
EXPLAIN = 2  # As MEASURE, and writes the advantages out.
FOLLOW = 3  # Plays the policy, and writes the values at the probe and its children out.


@helper
def _offset(a: Arrays, task: Task, node: int) -> int:
    """Where a decision's rows start in a vector of weights."""
    player = a.players[node]
    part = player * a.num_streets + task.street
    return a.bases[part] + (task.board * a.rows[part] + a.first_row[node]) * a.widths[player]


@helper
def _entry_reach(a: Arrays, street: int, board_before: int, root: int, player: int) -> Doubles:
    row = 2 * (board_before * a.rounds[street] + a.round_numbers[root]) + player
    return advance(a.entry_reach, a.reach_bases[street] + row * a.width)


@helper
def _round_values(a: Arrays, street: int, board: int, root: int) -> Doubles:
    row = board * a.rounds[street] + a.round_numbers[root]
    return advance(a.round_values, a.value_bases[street] + row * a.width)


@helper
def _split_reach(weights: Doubles, reach: Doubles, out: Doubles, actions: int, width: int) -> None:
    zero = splat(0.0)
    for h in range(0, width, LANES):
        total = zero
        for action in range(actions):
            short_loop()
            total += maximum(load(weights, action * width + h), zero)
        fallback = where_positive(total, zero, splat(1.0))
        unit = load(reach, h) / where_positive(total, total, splat(actions))
        for action in range(actions):
            short_loop()
            i = action * width + h
            prefetch(weights, i + actions * width)  # The player's next decision.
            store(out, i, (maximum(load(weights, i), zero) + fallback) * unit)


@helper
def _descend(a: Arrays, task: Task, weights: Doubles, player: int) -> None:
    """Finds the player's reach at each node of the task, and passes it on at each deal."""
    width, hands = a.widths[player], hands_start(a, task, player)
    for node in range(a.grove_nodes[task.grove], a.grove_nodes[task.grove + 1]):
        reach, child = reach_of(a, task, node, player), a.first_child[node]
        if a.round_numbers[node] >= 0:
            entry = _entry_reach(a, task.street, task.board // a.fanouts[task.street], node, player)
            for h in range(0, width, LANES):
                store(reach, h, gather(entry, a.order, hands + h) * load(a.alive, hands + h))
        if a.kinds[node] == _DEAL:
            entry = _entry_reach(a, task.street + 1, task.board, child, player)
            for h in range(0, width, LANES):
                store(entry, h, load(reach, h))
        elif a.kinds[node] == _DECISION and a.players[node] == player:
            own = advance(weights, _offset(a, task, node))
            _split_reach(own, reach, reach_of(a, task, child, player), a.num_children[node], width)


@helper
def _sum_rows(out: Doubles, rows: Doubles, count: int, stride: int, width: int) -> None:
    for h in range(0, width, LANES):
        total = load(rows, h)
        for row in range(1, count):
            short_loop()
            total += load(rows, row * stride + h)
        store(out, h, total)


@helper
def _play(a: Arrays, task: Task, node: int, weights: Doubles, update: bool, step: Doubles) -> None:
    """The value of the player's own decision under its policy; then, perhaps, the update."""
    width, actions, start = a.widths[a.players[node]], a.num_children[node], _offset(a, task, node)
    value, values = values_of(a, task, node), values_of(a, task, a.first_child[node])
    zero = splat(0.0)
    rule = steps.coefficients(step if update else a.steps)
    for h in range(0, width, LANES):
        total = weighted = plain = zero
        for action in range(actions):
            short_loop()
            weight = maximum(load(weights, start + action * width + h), zero)
            child = load(values, action * a.width + h)
            total += weight
            weighted += weight * child
            plain += child
        expected = where_positive(total, weighted, plain) / where_positive(
            total, total, splat(actions)
        )
        store(value, h, expected)
        for action in range(actions if update else 0):
            short_loop()
            i = start + action * width + h
            instant = drop_below(load(values, action * a.width + h) - expected, expected * ROUNDING)
            regret, weight = steps.update_regret(load(a.regret, i), instant, rule)
            store(a.regret, i, regret)
            prefetch(a.averages, i)
            if a.predictive:
                store(a.current, i, drop_tiny(weight))


@helper
def _choose_best(a: Arrays, task: Task, node: int, explain: bool, out: Doubles) -> float:
    """The value of the best action. Returns what it gains over the policy, by reach."""
    player, child = a.players[node], a.first_child[node]
    width, actions, start = a.widths[player], a.num_children[node], _offset(a, task, node)
    value, values = values_of(a, task, node), values_of(a, task, child)
    reach = reach_of(a, task, child, player)
    gain = splat(0.0)
    for h in range(0, width, LANES):
        best = splat(-math.inf)
        for action in range(actions):
            short_loop()
            best = maximum(best, load(values, action * a.width + h))
        store(value, h, best)
        for action in range(actions):
            short_loop()
            advantage = load(values, action * a.width + h) - best
            if explain:
                store(out, start + action * width + h, advantage)
            else:
                gain -= advantage * load(reach, action * width + h)
    return lane_sum(gain)


@helper
def _ascend(
    a: Arrays, task: Task, weights: Doubles, player: int, mode: int, extra: Doubles
) -> None:
    """Finds the player's values at each node of the task, from those at its terminals."""
    width, hands, street = a.widths[player], hands_start(a, task, player), task.street
    gain = 0.0
    for node in range(a.grove_nodes[task.grove + 1] - 1, a.grove_nodes[task.grove] - 1, -1):
        value, child, count = values_of(a, task, node), a.first_child[node], a.num_children[node]
        if a.kinds[node] == _DEAL:
            fanout = a.fanouts[street + 1]
            rounds = _round_values(a, street + 1, task.board * fanout, child)
            _sum_rows(value, rounds, fanout, a.rounds[street + 1] * a.width, width)
        elif a.kinds[node] != _DECISION:
            pass
        elif a.players[node] != player:
            _sum_rows(value, values_of(a, task, child), count, a.width, width)
        elif mode in (MEASURE, EXPLAIN):
            gain += _choose_best(a, task, node, mode == EXPLAIN, extra)
        else:
            _play(a, task, node, weights, mode == UPDATE, extra)
            if mode == UPDATE:
                plan = reach_of(a, task, child, player)
                steps.accumulate(a, extra, plan, _offset(a, task, node), count * width)
        if a.round_numbers[node] >= 0:
            result = _round_values(a, street, task.board, node)
            for h in range(width):
                result[a.order[hands + h]] = value[h]
        if mode == FOLLOW and node == a.probe[1] and board_number(a, task) == a.probe[0]:
            for row in range(count + 1):
                source = values_of(a, task, child + row - 1) if row else value
                _sum_rows(advance(extra, row * a.width), source, 1, 0, width)
    a.gains[board_number(a, task) * a.street_groves[a.num_streets] + task.grove] = gain


@helper
def _traverse(
    a: Arrays, weights: Doubles, player: int, mode: int, extra: Doubles, team: Team
) -> None:
    scratch = advance(a.scratch, team[1] * a.scratch_size)
    last = a.num_streets - 1
    for phase in range(-last, last + 1):  # Down to the last street at phase 0, then up.
        street = last - abs(phase)
        groves = a.street_groves[street + 1] - a.street_groves[street]
        boards = a.street_boards[street + 1] - a.street_boards[street]
        number = claim(team, -1, boards * groves)
        while number < boards * groves:
            task = Task(
                street, number // groves, a.street_groves[street] + number % groves, scratch
            )
            _descend(a, task, weights, 1 - player)
            if phase >= 0:
                evaluate_terminals(a, task, player)
            if mode in (UPDATE, MEASURE):
                _descend(a, task, weights, player)
            if phase >= 0:
                _ascend(a, task, weights, player, mode, extra)
            number = claim(team, number, boards * groves)
        meet(team)


@helper
def _iterate(a: Arrays, step: Doubles, mode: int, team: Team) -> None:
    if not a.alternating:
        first, stop = share(team, 0, a.size)
        for i in range(first, stop):
            a.played[i] = a.current[i]
        meet(team)
    for player in range(2):
        _traverse(a, a.played, player, mode, step, team)
    if team[1] == 0:
        steps.finish_step(a, step)


@kernel
def iterate(table: int, count: int, counter: int, member: int, team_size: int) -> int:
    team = counter, member, team_size
    if not meet(team):
        return 0
    a = read_arrays(table)
    done = a.clock[DONE]
    count = min(count, a.clock[TABLE_END] - done)
    for iteration in range(done, done + count):
        _iterate(a, steps.step_row(a, iteration), int(UPDATE), team)
    meet(team)
    return count


@kernel
def respond(
    table: int, weights: int, out: int, first: int, stop: int, counter: int, member: int, size: int
) -> None:
    team = counter, member, size
    if not meet(team):
        return
    a = read_arrays(table)
    mode = FOLLOW if a.probe[0] >= 0 else EXPLAIN if out else MEASURE
    for player in range(first, stop):
        _traverse(a, doubles_at(weights), player, mode, doubles_at(out), team)
        if member == 0:
            value = gain = 0.0
            for h in range(a.widths[player]):
                value += a.round_values[h] * a.entry_reach[player * a.width + h]
            for i in range(a.street_boards[a.num_streets] * a.street_groves[a.num_streets]):
                gain += a.gains[i]
            a.results[player], a.results[2 + player] = value, gain
        meet(team)
