"""Slow, plain versions of the algorithms, written from their formulas and not from the engine."""

import collections
import itertools

import numpy as np
import pyspiel
from open_spiel.python import policy
from scipy.optimize import linprog


def d(t, exponent):
    return t**exponent / (t**exponent + 1)


def _dcfr(alpha, beta):
    def update(regret, r, t, n):
        regret = regret + r
        regret = regret * np.where(regret > 0, d(t, alpha(t, n)), d(t, beta(t, n)))
        return regret, regret

    return update


def _plus(prediction=0.0, alpha=None):
    def update(regret, r, t, n):
        regret = np.maximum(regret * (d(t - 1, alpha) if alpha else 1) + r, 0)
        return regret, regret * (d(t, alpha) if alpha else 1) + prediction * r

    return update


_DCFR = _dcfr(lambda t, n: 1.5, lambda t, n: 0)
_HS_DCFR = _dcfr(lambda t, n: 1 + 3 * t / n, lambda t, n: -1 - 2 * t / n)

# Name: ((regret, r, t, n) -> (regret, what the policy follows), gamma(t, n)).
RULES = {
    "cfr": (lambda regret, r, t, n: (regret + r, regret + r), lambda t, n: 0),
    "cfr+": (_plus(), lambda t, n: 1),
    "lcfr": (_dcfr(lambda t, n: 1, lambda t, n: 1), lambda t, n: 1),
    "dcfr": (_DCFR, lambda t, n: 2),
    "dcfr-nc": (_DCFR, lambda t, n: 2),
    "dcfr+": (_plus(alpha=1.5), lambda t, n: 4),
    "pcfr+": (_plus(1), lambda t, n: 2),
    "sapcfr+": (_plus(1 / 3), lambda t, n: 2),
    "pdcfr+": (_plus(1, alpha=2.3), lambda t, n: 5),
    "hs-dcfr": (_HS_DCFR, lambda t, n: 30 - 5 * t / n),
    "hs-dcfr:hs15": (_HS_DCFR, lambda t, n: 15 - 5 * t / n),
    "hs-pcfr+": (_plus(1), lambda t, n: 30 - 5 * t / n),
}


class ReferenceSolver:
    def __init__(self, name, game, horizon, averaging="power", alternating=True, allow_ties=False):
        self.allow_ties = allow_ties
        self.name, self.game, self.n, self.t = name, game, horizon, 0
        self.averaging, self.alternating = averaging, alternating
        self.table = policy.TabularPolicy(game)
        self.legal = self.table.legal_actions_mask
        self.current = self.table.action_probability_array.copy()
        self.regret, self.sums = np.zeros((2, *self.legal.shape))
        self.owners = np.array([state.current_player() for state in self.table.states])

    def _normalised(self, weights):
        weights = np.maximum(weights, 0) * self.legal
        weights = np.where(weights.sum(1, keepdims=True) > 0, weights, self.legal)
        return weights / weights.sum(1, keepdims=True)

    def average(self):
        return self._normalised(self.sums)

    def _walk(self, state, reach, instant, plan):
        if state.is_terminal():
            return np.array(state.returns())
        if state.is_chance_node():
            mover, probabilities = -1, dict(state.chance_outcomes())
        else:
            mover, row = state.current_player(), self.table.state_index(state)
            probabilities = {a: self.current[row, a] for a in state.legal_actions()}
        values = {}
        for action, probability in probabilities.items():
            onward = reach.copy()
            onward[mover] *= probability
            values[action] = self._walk(state.child(action), onward, instant, plan)
        value = sum(probabilities[action] * values[action] for action in values)
        for action in values if mover >= 0 else ():
            instant[row, action] += np.delete(reach, mover).prod() * (values[action] - value)[mover]
            plan[row, action] += reach[mover] * probabilities[action]
        return value

    def step(self, at_ties):
        """With `allow_ties`, rows copy `at_ties` where rounding is all that could part them.

        That is where the best regret is 0 but for rounding, or the two differ in the last digits:
        regret matching turns what lies behind a probability of 1e-15 into a whole policy.
        """
        self.t += 1
        t, n, players = self.t, self.n, range(self.game.num_players())
        update, gamma = RULES[self.name]
        weight = 0 if self.name == "dcfr-nc" and t <= n / 3 else 1
        if self.averaging == "power":
            weight *= float(t) ** gamma(t, n)
        else:
            self.sums *= ((t - 1) / t) ** gamma(t - 1, n)
        for group in [[p] for p in players] if self.alternating else [players]:
            instant, plan = np.zeros((2, *self.legal.shape))
            self._walk(self.game.new_initial_state(), np.ones(len(players) + 1), instant, plan)
            rows = np.isin(self.owners, group)
            regret, followed = update(self.regret, instant, t, n)
            self.regret[rows] = regret[rows]
            self.current[rows] = self._normalised(followed)[rows]
            tied = abs(np.where(self.legal, followed, -1).max(1)) < 1e-14
            tied |= abs(self.current - at_ties).max(1) < 1e-12
            tied &= rows & self.allow_ties
            self.current[tied] = at_ties[tied]
            self.sums[rows] += weight * plan[rows]


def value_by_lp(game):
    """Player 0's value of a zero-sum game, by the sequence-form linear program."""
    sequences = [{None: 0}, {None: 0}]
    parents = [{}, {}]
    payoffs = collections.Counter()

    def walk(state, last, chance):
        if state.is_terminal():
            payoffs[last] += chance * state.returns()[0]
        elif state.is_chance_node():
            for action, probability in state.chance_outcomes():
                walk(state.child(action), last, chance * probability)
        else:
            p, key = state.current_player(), state.information_state_string()
            parents[p][key] = last[p]
            for action in state.legal_actions():
                index = sequences[p].setdefault((key, action), len(sequences[p]))
                walk(state.child(action), (last[0], index) if p else (index, last[1]), chance)

    walk(game.new_initial_state(), (0, 0), 1.0)
    flows = []
    for p in (0, 1):
        flow = np.zeros((1 + len(parents[p]), len(sequences[p])))
        flow[0, 0] = 1
        rows = {key: row for row, key in enumerate(parents[p], 1)}
        for (key, _), index in itertools.islice(sequences[p].items(), 1, None):
            flow[rows[key], [parents[p][key], index]] = -1, 1
        flows.append(flow)
    matrix = np.zeros((len(sequences[0]), len(sequences[1])))
    for place, payoff in payoffs.items():
        matrix[place] = payoff
    e, f = flows
    result = linprog(
        -np.eye(len(matrix) + len(f))[len(matrix)],
        A_ub=np.hstack([-matrix.T, f.T]),
        b_ub=np.zeros(f.shape[1]),
        A_eq=np.hstack([e, np.zeros((len(e), len(f)))]),
        b_eq=np.eye(len(e))[0],
        bounds=[(0, None)] * len(matrix) + [(None, None)] * len(f),
    )
    return -result.fun


def nash_conv_without_strings(game, profile):
    """OpenSpiel cannot score such a game. A player tells states apart by what it has observed."""
    perfect = game.get_type().information == pyspiel.GameType.Information.PERFECT_INFORMATION

    def children(state, reach):
        if state.is_chance_node():
            outcomes = state.chance_outcomes()
        else:
            outcomes = profile.action_probabilities(state).items()
        return [(state.child(action), reach * chance) for action, chance in outcomes]

    def returns(state, reach):
        if state.is_terminal():
            return reach * np.array(state.returns())
        return sum(returns(*child) for child in children(state, reach))

    def best_value(player, reached):
        total, alike = 0.0, collections.defaultdict(list)
        for state, reach in reached:
            if state.is_terminal():
                total += reach * state.returns()[player]
            else:
                seen = state.history_str() if perfect else state.observation_string(player)
                alike[seen, state.current_player() == player].append((state, reach))
        for (_, is_own_turn), group in alike.items():
            if is_own_turn:
                total += max(
                    best_value(player, [(state.child(action), reach) for state, reach in group])
                    for action in group[0][0].legal_actions()
                )
            else:
                total += best_value(player, [child for each in group for child in children(*each)])
        return total

    root = game.new_initial_state(), 1.0
    return sum(best_value(p, [root]) for p in range(game.num_players())) - returns(*root).sum()
