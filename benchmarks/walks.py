"""Times the set-up of walked games beside OpenSpiel's C++ solver, and finds its memory.

python benchmarks/walks.py [--huge] [--registered]
"""

import statistics
import warnings

import common
import pyspiel
from absl import app, flags

import open_spiel_hs as hs

FLAGS = flags.FLAGS
flags.DEFINE_bool("huge", False, "Run four-player Leduc and eight-player Kuhn instead.")
flags.DEFINE_bool("registered", False, "Instead, count the registered games that are taken.")

MEDIUM = (
    "kuhn_poker(players=5)",
    "liars_dice",
    "tic_tac_toe",
    "battleship_3",
    "leduc_poker(players=3)",
    "sheriff(num_rounds=5)",
    "goofspiel(num_cards=5,imp_info=True)",
    "big_leduc",
)
LARGE = "kuhn_poker(players=7)", "liars_dice(dice_sides=9)", "trade_comm(num_items=8)"
HUGE = "leduc_poker(players=4)", "kuhn_poker(players=8)"


def set_up(name, iterations=0):
    """Histories, seconds and peak bytes; then an iteration's seconds, and NashConv."""
    for small in ("liars_dice", "kuhn_poker(players=3)"):  # These load the walker and the kernels.
        hs.make_solver("anytime-pd", small).run(1)
    game, before = hs.load_game(name), common.reset_peak()
    seconds, solver = common.timed(
        lambda: hs.make_solver("anytime-pd", hs.walk_game(game, tabular=True))
    )
    found = solver._run.tree.num_histories, seconds, 1e6 * (common.peak_megabytes() - before)
    if not iterations:
        return found
    return *found, common.timed(solver.run, iterations)[0] / iterations, solver.nash_conv()


def their_set_up(name):
    return common.timed(pyspiel.CFRSolver, hs.load_game(name))[0]


def beside_open_spiel():
    rows, ratios = [], []
    for name in MEDIUM:
        run = common.in_fresh_process
        turns = [(*run(set_up, name)[:2], run(their_set_up, name)) for _ in range(3)]
        histories, ours, theirs = map(statistics.median, zip(*turns, strict=True))
        ratios.append(ours / theirs)
        rows.append([name, f"{histories:,}", f"{ours:.2f}", f"{theirs:.2f}", f"{ratios[-1]:.2f}"])
    common.show("Set-up", ["game", "histories", "ours, s", "pyspiel.CFRSolver", "ratio"], rows)
    mean = statistics.geometric_mean(ratios)
    print(f"geometric mean: {mean:.2f}, {common.verdict(mean, 1, 0.5, lower_is_better=True)}")


def memory():
    for name in LARGE:
        histories, seconds, peak = common.in_fresh_process(set_up, name)
        verdict = common.verdict(peak / histories, 50, 15, lower_is_better=True)
        yield [name, f"{histories:,}", f"{seconds:.1f}", f"{peak / histories:.1f}", verdict]


def huge():
    for name, length in zip(HUGE, (300, 10), strict=True):
        histories, seconds, peak, pace, nash_conv = common.in_fresh_process(set_up, name, length)
        figures = f"{seconds:.0f}", f"{peak / 1e9:.1f}", f"{pace:.2f}", length, f"{nash_conv:.2g}"
        header = ["histories", "set-up, s", "GB", "s per iteration", "iterations", "NashConv"]
        common.show(name, header, [[f"{histories:,}", *figures]])


def is_taken(name):
    """A set-up of over three million steps is stopped once it has begun."""

    class Started(Exception):
        pass

    def progress(done, total):
        if total > 3e6 and done:
            raise Started

    warnings.simplefilter("ignore")
    try:
        hs.walk_game(name, progress=progress)
    except Started:
        return "begun"
    except hs.InputError as error:
        return "too large" if isinstance(error, hs.GameTooLargeError) else "of another kind"
    return "taken"


def main(_):
    common.show_machine()
    if FLAGS.registered:
        found = {name: is_taken(name) for name in pyspiel.registered_names()}
        for outcome in sorted(set(found.values())):
            names = [name for name in found if found[name] == outcome]
            print(f"{outcome}, {len(names)}: {', '.join(names)}")
    elif FLAGS.huge:
        huge()
    else:
        beside_open_spiel()
        common.show("Memory", ["game", "histories", "s", "bytes each", ""], list(memory()))


if __name__ == "__main__":
    app.run(main)
