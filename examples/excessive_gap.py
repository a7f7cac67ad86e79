"""The excessive gap technique (Nesterov, 2005), a first-order method, on the sequence form."""

import numpy as np
from absl import app, flags

import open_spiel_hs as hs

GAME = flags.DEFINE_string("game", "leduc_poker", "A two-player zero-sum game.")
ITERATIONS = flags.DEFINE_integer("iterations", 1000, "Number of steps.", lower_bound=1)


def main(_):
    form = hs.sequence_form(GAME.value)
    players, matrices = form.players, [form.payoff_matrix(p) for p in (0, 1)]
    entropies = [player.best_response(np.zeros(player.size), 1.0)[0] for player in players]

    def respond(p, gradient, heat):  # The plan of a best response that is smoothed by entropy.
        return players[p].plan(players[p].best_response(gradient, heat)[1])

    def has_excessive_gap(plans, heats):  # While it holds, NashConv is at most heats @ entropies.
        values = (players[p].best_response(matrices[p] @ plans[1 - p], heats[p])[0] for p in (0, 1))
        return sum(values) <= heats @ entropies

    def step(p, plans, heats, tau):  # Lowers one player's temperature by the share tau.
        gradient, cooler = matrices[p] @ plans[1 - p], heats * (1 - tau * np.eye(2)[p])
        trial = (1 - tau) * plans[p] + tau * respond(p, gradient, heats[p])
        moved = {1 - p: respond(1 - p, matrices[1 - p] @ trial, heats[1 - p])}
        moved[p] = respond(p, gradient + tau / (1 - tau) * (matrices[p] @ moved[1 - p]), heats[p])
        return [(1 - tau) * plans[i] + tau * moved[i] for i in (0, 1)], cooler

    plans = [respond(p, np.zeros(players[p].size), 1.0) for p in (0, 1)]
    heats, tau = np.full(2, 1e-6), 0.5
    while not has_excessive_gap(plans, heats):
        plans, heats = step(0, plans, heats, 0.5)[0], heats * 1.5
    for t in range(1, ITERATIONS.value + 1):
        tau = min(1.1 * tau, 0.5)
        while not has_excessive_gap(*(after := step(t % 2, plans, heats, tau))) and tau > 1e-9:
            tau /= 2
        plans, heats = after
        if t % 100 == 0 or t == ITERATIONS.value:
            print(f"Step {t} NashConv {form.nash_conv(plans):.6e}")


if __name__ == "__main__":
    try:
        app.run(main)
    except hs.InputError as error:
        raise SystemExit(f"error: {error}") from None
