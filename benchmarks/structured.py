"""Times the structured games beside exp-a-spiel and nashbench, each in a process of its own.

python benchmarks/structured.py [--exp_a_spiel=COMMAND] [--nashbench_python=PYTHON] [--parts=...]

The exp-a-spiel command must evaluate the uniform policy of classical Phantom Tic-Tac-Toe once, and
print as its last line the seconds that this took, without its set-up, and the NashConv. Networks
are one linear layer and a softmax. Ours are timed with and without the network's own time.
"""

import json
import shlex
import statistics
import subprocess
import time
import warnings
from pathlib import Path

import common
import numpy as np
from absl import app, flags

import open_spiel_hs as hs
from open_spiel_hs import exploitability
from open_spiel_hs.games.loading import ORIGINALS

FLAGS = flags.FLAGS
flags.DEFINE_string("exp_a_spiel", None, "A command, as described above.")
flags.DEFINE_string("nashbench_python", None, "A Python that has nashbench.")
flags.DEFINE_list("parts", "classical,abrupt,others,flop", "Which games to run.")

GAMES = {
    "classical": ("phantom_ttt", "dark_hex"),
    "abrupt": ("phantom_ttt(gameversion=abrupt)", "dark_hex(gameversion=adh)"),
    "others": ("liars_dice(numdice=2,dice_sides=5)", "goofspiel(num_cards=6,imp_info=True)"),
}
FLOP = (
    "universal_poker(betting=limit,numPlayers=2,numRounds=2,blind=50 100,firstPlayer=1 2,"
    "raiseSize=100 100,maxRaises=3 3,numSuits=4,numRanks=13,numHoleCards=2,numBoardCards=0 3)"
)
warnings.simplefilter("ignore")


class TimedNetwork:
    def __init__(self, game, uniform=False):
        shape = game.information_state_tensor_size(), game.num_distinct_actions()
        self.weights = np.float32(np.random.default_rng(0).normal(size=shape) / 4)
        self.uniform, self.seconds = uniform, 0.0

    def __call__(self, tensors, masks):
        began = time.perf_counter()
        odds = np.float32(masks) if self.uniform else np.exp(tensors @ self.weights) * masks
        odds /= odds @ np.ones((masks.shape[1], 1), np.float32)
        self.seconds += time.perf_counter() - began
        return odds


def score_network(game, **options):
    """A call's seconds, those less the network's own, and the NashConv."""
    own = (
        ORIGINALS.get(game) or game
    )  # For Goofspiel, nashbench has the simultaneous game's tensors.
    network = TimedNetwork(own, uniform="poker" in str(game))
    policy = exploitability.NetworkPolicy(own, network, **options)
    seconds, nash_conv = common.timed(exploitability.nash_conv, game, policy)
    return {"network": seconds, "ours": seconds - network.seconds, "network NashConv": nash_conv}


def any_policy(name):
    """With no states merged, as a policy from outside needs."""
    game = hs.load_game(name)
    first, _ = common.timed(score_network, game)
    found = score_network(game)
    tree, scorer = hs.policies.scoring.prepare(game, [object()])
    weights = np.ones(tree.size)
    runs = [common.timed(scorer.evaluate, weights) for _ in range(3)]
    return found | {
        "first call": first,
        "NashConv s": statistics.median(seconds for seconds, _ in runs),
        "NashConv": runs[0][1].nash_conv,
        "MB": common.peak_megabytes(),
    }


def solving(name):
    """As a solver runs it, with symmetric states merged."""
    setup, tree = common.timed(hs.walk_game, name)
    solver = hs.HSDCFRSolver(tree)
    solver.run(2)
    solver.nash_conv()
    return {
        "set-up": setup,
        "iteration": common.seconds_per_call(lambda: solver.run(1), 2),
        "NashConv s": common.seconds_per_call(solver.nash_conv, 1),
        "MB": common.peak_megabytes(),
    }


def solve_phantom_ttt(target):
    seconds, result = common.timed(hs.solve, "phantom_ttt", target=target)
    return seconds, result.exploitability, result.iterations


def flop(symmetric):
    found = score_network(hs.load_game(FLOP), symmetric=symmetric)
    return found | {"MB": common.peak_megabytes()}


def last_line(command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[
        -1
    ]


def beside_exp_a_spiel(found):
    seconds, nash_conv = map(float, last_line(shlex.split(FLAGS.exp_a_spiel)).split())
    print(f"\nexp-a-spiel: {seconds:.0f} s, NashConv {nash_conv:.12f}")
    for what, ours, must, goal in (
        ("NashConv of any policy", found["phantom_ttt"][1]["NashConv s"], 3500, 10_000),
        ("NashConv of a solver's", found["phantom_ttt"][0]["NashConv s"], 3500, 10_000),
        ("an iteration on phantom_ttt", found["phantom_ttt"][0]["iteration"], 7000, 25_000),
        ("an iteration on dark_hex", found["dark_hex"][0]["iteration"], 7000, 25_000),
    ):
        print(f"{what}: {seconds / ours:,.0f}x, {common.verdict(seconds / ours, must, goal)}")


def beside_nashbench(name, ours):
    script = Path(__file__).with_name("nashbench_peer.py")
    peer = json.loads(last_line([FLAGS.nashbench_python, script, name.partition("(")[0]]))
    print(f"\nnashbench on {name}: {peer}")
    for what, ratio, must, goal in (
        ("NashConv", peer["uniform"] / ours["NashConv s"], 20, 100),
        ("memory", peer["MB"] / ours["MB"], 3, None),
        ("with the network, its time included", peer["network"] / ours["network"], 3, 10),
    ):
        print(f"{what}: {ratio:.1f}x, {common.verdict(ratio, must, goal)}")


def shown(found):
    return [
        f"{value:.12g}" if "NashConv" in key[-8:] else f"{value:.4g}"
        for key, value in found.items()
    ]


def main(_):
    common.show_machine()
    for name in ("dark_hex(board_size=2)", "liars_dice_4", "goofspiel_3_li"):  # This compiles.
        hs.solve(hs.walk_game(name, structured=True), 2)
    for part in filter(GAMES.__contains__, FLAGS.parts):
        found = {
            n: [common.in_fresh_process(f, n) for f in (solving, any_policy)] for n in GAMES[part]
        }
        for i, title in enumerate(("Solving", "Scoring any policy")):
            header = ["game", *found[GAMES[part][0]][i]]
            common.show(title, header, [[name, *shown(both[i])] for name, both in found.items()])
        if part == "classical":
            for target, must, goal in ((1e-4, 240, 30), (1e-9, None, 600)):
                seconds, reached, count = common.in_fresh_process(solve_phantom_ttt, target)
                verdict = common.verdict(seconds, must, goal, lower_is_better=True)
                print(f"solve to {reached:.1e}: {count} iterations, {seconds:.1f} s, {verdict}")
            if FLAGS.exp_a_spiel:
                beside_exp_a_spiel(found)
        if part == "others" and FLAGS.nashbench_python:
            for name, both in found.items():
                beside_nashbench(name, both[1])
    for symmetric in (True, False) if "flop" in FLAGS.parts else ():
        found = common.in_fresh_process(flop, symmetric)
        common.show(f"Flop hold'em, symmetric={symmetric}", list(found), [shown(found)])


if __name__ == "__main__":
    app.run(main)
