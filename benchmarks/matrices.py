"""Times a matrix game's set-up, and an iteration beside NumPy's two products with a vector."""

import common
import numpy as np
from absl import app

import open_spiel_hs as hs


def main(_):
    common.show_machine()
    hs.CFRPlusSolver(np.eye(60)).run(1)  # This loads the kernels.
    rows = []
    for size in (50, 500, 1000, 2000, 3000):
        matrix, plan = np.random.default_rng(0).normal(size=(size, size)), np.full(size, 1 / size)
        setup, solver = common.timed(hs.CFRPlusSolver, matrix)
        times = common.in_turns(
            5,
            ours=lambda solver=solver: common.seconds_per_iteration(solver),
            numpy=lambda a=matrix, x=plan: common.seconds_per_call(lambda: (a @ x, x @ a)),
        )
        ratio = times["ours"] / times["numpy"]
        verdict = common.verdict(ratio, 2, lower_is_better=True)
        rows.append([size, f"{setup:.2f}", f"{1000 * times['ours']:.3f}", f"{ratio:.2f}", verdict])
    common.show("Matrix games", ["size", "set-up, s", "iteration, ms", "times NumPy's", ""], rows)


if __name__ == "__main__":
    app.run(main)
