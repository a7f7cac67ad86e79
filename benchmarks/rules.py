"""What a user's own algorithm costs: as a Rule, and on the sequence form.

python benchmarks/rules.py [--released=FOLDER]

FOLDER holds the package `open_spiel_hs` of an earlier release, to time the built-in rules against.
"""

import importlib.util
import os
import subprocess
import sys

import common
import numpy as np
from absl import app, flags

import open_spiel_hs as hs

FLAGS = flags.FLAGS
flags.DEFINE_string("released", None, "A checkout of an earlier release.")
flags.DEFINE_string("measure", None, "For internal use: the game on which to time built-in rules.")

RANGES = "55+,A2s+,K8s+,Q9s+,J9s+,T9s-54s,ATo+,KJo+", "JJ-22,AQs-A2s,K2s+,Q7s+,AQo-A8o,KTo+,JTo"
GAMES = {
    "liars_dice_6": lambda: hs.walk_game("liars_dice_6"),
    "phantom_ttt": lambda: hs.walk_game("phantom_ttt"),
    "a turn": lambda: hs.walk_game(hs.holdem.Endgame("Kd9s4c4h", RANGES, 100, 400)),
}
BUILT_IN = ("hs-dcfr", "hs-pcfr+", "anytime")


def dcfr(state, values, policy, step):
    regret = state.regret + values - (policy * values).sum(axis=0)
    positive, negative = (step.t**e / (step.t**e + 1) for e in (step.alpha, step.beta))
    state.regret = regret * np.where(regret > 0, positive, negative)
    return state.regret


def cfr_plus_by_hand(form):
    """Returns a function that runs one iteration."""
    policies = [player.uniform() for player in form.players]
    plans = [player.plan(policy) for player, policy in zip(form.players, policies, strict=True)]
    regrets, sums = ([np.zeros(player.size) for player in form.players] for _ in range(2))
    count = [0]

    def iterate():
        count[0] += 1
        for p, player in enumerate(form.players):
            values = player.action_values(form.gradient(p, plans), policies[p])
            regrets[p] += values - player.decision_sums(values * policies[p])
            np.maximum(regrets[p], 0, out=regrets[p])
            sums[p] += count[0] * plans[p]
            policies[p] = player.normalize(regrets[p])
            plans[p] = player.plan(policies[p])

    return iterate


def pace(name, tree):
    solver = hs.make_solver(name, tree, 10**6)
    solver.run(2)
    return lambda: common.seconds_per_iteration(solver)


def lite_efg_seconds():
    """LiteEFG's own DCFR is a rule in its language for users."""
    import LiteEFG
    import pyspiel

    graph = LiteEFG.baselines.DCFR.graph()
    environment = LiteEFG.OpenSpielEnv(pyspiel.load_game("liars_dice"), traverse_type="Enumerate")
    environment.set_graph(graph)

    def iterate():
        graph.update_graph(environment)
        environment.update_strategy(graph.current_strategy())

    return common.seconds_per_call(iterate, 2)


def built_in_figures(game, folder):
    """From a process of its own: the seconds for an iteration of each rule, and its peak MB."""
    command = [sys.executable, __file__, f"--measure={game}"]
    environment = os.environ | {"PYTHONPATH": folder}
    return np.array(subprocess.check_output(command, env=environment).split(), float)


def users_rows():
    def row(what, value, must, goal, lower_is_better=True):
        return [what, f"{value:.3g}", common.verdict(value, must, goal, lower_is_better)]

    for name, compiled in (("mine", True), ("plain", False)):
        hs.register_algorithm(name, hs.Rule(dcfr, ["regret"], compile=compiled))
    for label, make in GAMES.items():
        tree = make()
        times = common.in_turns(5, **{n: pace(n, tree) for n in ("dcfr", "mine", "plain")})
        yield row(f"a user's DCFR / ours, {label}", times["mine"] / times["dcfr"], 2, 1.1)
        yield [f"the same as plain NumPy, {label}", f"{times['plain'] / times['dcfr']:.3g}", ""]
        if label == "liars_dice_6":
            if importlib.util.find_spec("LiteEFG"):
                ratio = common.in_fresh_process(lite_efg_seconds) / times["mine"]
                yield row("LiteEFG's DCFR / a user's here", ratio, 100, 500, False)
            hs.register_algorithm("new", hs.Rule(lambda *given: 2 * dcfr(*given), ["regret"]))
            yield row(
                "seconds to compile a rule", common.timed(hs.make_solver, "new", tree)[0], 10, 2
            )
        for symmetric in {"liars_dice_6": [False], "phantom_ttt": [False, True]}.get(label, []):
            iterate = cfr_plus_by_hand(hs.sequence_form(tree, symmetric=symmetric))
            iterate()
            times = common.in_turns(
                3, ours=pace("cfr+", tree), hand=lambda f=iterate: common.seconds_per_call(f)
            )
            what = f"CFR+ by hand / ours, {label}{', symmetric=True' * symmetric}"
            yield row(what, times["hand"] / times["ours"], 10, 4)


def main(_):
    if FLAGS.measure:
        tree = GAMES[FLAGS.measure]()
        common.reset_peak()
        seconds = [
            min(measure() for _ in range(5)) for measure in (pace(n, tree) for n in BUILT_IN)
        ]
        return print(*seconds, common.peak_megabytes())
    common.show_machine()
    common.show("A user's algorithm", ["measure", "value", ""], list(users_rows()))
    if FLAGS.released:
        here, rows = os.path.dirname(os.path.dirname(hs.__file__)), []
        for game in GAMES:
            runs = [[built_in_figures(game, f) for f in (here, FLAGS.released)] for _ in range(4)]
            now, then = np.min(runs, axis=0)
            verdict = common.verdict((now / then)[:-1].max(), 1.1, 1, lower_is_better=True)
            rows.append([game, *(f"{ratio:.2f}" for ratio in now / then), verdict])
        common.show("Against the release", ["game", *BUILT_IN, "peak memory", ""], rows)


if __name__ == "__main__":
    app.run(main)
