"""Trains a small policy by self-play REINFORCE, and plots its exact exploitability as it goes."""

import sys

import numpy as np
import pyspiel
from absl import app, flags
from matplotlib.figure import Figure

import open_spiel_hs
from open_spiel_hs import exploitability

FLAGS = flags.FLAGS
flags.DEFINE_string("game", "phantom_ttt", "A two-player game with information-state tensors.")
flags.DEFINE_integer("updates", 1000, "Number of gradient steps.", lower_bound=1)
flags.DEFINE_integer("episodes", 256, "Games played for each step.", lower_bound=1)
flags.DEFINE_integer("score_every", 100, "Steps between scores.", lower_bound=1)
flags.DEFINE_float("learning_rate", 0.003, "The size of a step of RMSProp.")
flags.DEFINE_float("entropy", 0.2, "The reward for mixing, which keeps self-play from cycling.")
flags.DEFINE_string("plot", "exploitability.png", "The image file to draw the curve to.")

HIDDEN_UNITS = 64


class Network:
    """One hidden layer, and a softmax over the legal actions."""

    def __init__(self, game, rng: np.random.Generator) -> None:
        first = rng.normal(0, 0.3, (game.information_state_tensor_size(), HIDDEN_UNITS))
        second = np.zeros((HIDDEN_UNITS, game.num_distinct_actions()))
        self.layers, self.squares = [np.float32(first), np.float32(second)], [0.0, 0.0]

    def __call__(self, tensors: np.ndarray, masks: np.ndarray) -> np.ndarray:
        odds = np.exp(np.maximum(tensors @ self.layers[0], 0) @ self.layers[1]) * masks
        return odds / odds.sum(axis=1, keepdims=True)

    def learn(self, tensors, masks, actions, returns) -> None:
        """Takes one step up the gradient of the return, plus the reward for entropy."""
        rows, hidden = self(tensors, masks), np.maximum(tensors @ self.layers[0], 0)
        taken = np.eye(masks.shape[1])[actions]
        rewards = returns - FLAGS.entropy * np.log((rows * taken).sum(axis=1))
        slopes = (rewards - rewards.mean())[:, None] * (taken - rows)
        gradients = tensors.T @ (slopes @ self.layers[1].T * (hidden > 0)), hidden.T @ slopes
        for i, gradient in enumerate(gradients):
            self.squares[i] = 0.9 * self.squares[i] + 0.1 * gradient**2
            self.layers[i] += FLAGS.learning_rate * gradient / np.sqrt(self.squares[i] + 1e-8)


def self_play(game, policies: list[exploitability.NetworkPolicy], rng: np.random.Generator) -> None:
    """Plays a batch of games side by side, and lets each player's network learn from them."""
    states, steps = [game.new_initial_state() for _ in range(FLAGS.episodes)], ([], [])
    while not all(state.is_terminal() for state in states):
        for state in filter(pyspiel.State.is_chance_node, states):
            actions, chances = zip(*state.chance_outcomes(), strict=True)
            state.apply_action(rng.choice(actions, p=chances))
        for player, policy in enumerate(policies):
            if movers := [state for state in states if state.current_player() == player]:
                tensors, masks = policy.inputs(movers)
                rows = policy.outputs(tensors, masks)
                actions = (rows / rng.exponential(size=rows.shape)).argmax(
                    axis=1
                )  # A draw for each.
                steps[player].extend(zip(movers, tensors, masks, actions, strict=True))
                for state, action in zip(movers, actions, strict=True):
                    state.apply_action(action)
    for player, policy in enumerate(policies):
        ends, *columns = zip(*steps[player], strict=True)
        policy.network.learn(*map(np.array, columns), [end.returns()[player] for end in ends])


def train() -> None:
    game, rng, curve = open_spiel_hs.load_game(FLAGS.game), np.random.default_rng(0), {}
    policies = [exploitability.NetworkPolicy(game, Network(game, rng)) for _ in range(2)]
    for update in range(FLAGS.updates + 1):
        if update % FLAGS.score_every == 0 or update == FLAGS.updates:
            curve[update] = exploitability.exploitability(game, policies)
            print(f"Update {update} exploitability {curve[update]:.6f}", flush=True)
            figure = Figure(layout="constrained")
            axes = figure.add_subplot(xlabel="updates", ylabel="exact exploitability")
            axes.plot(list(curve), list(curve.values()), marker="o")
            figure.savefig(FLAGS.plot)
        self_play(game, policies, rng)
    print(f"The curve is in {FLAGS.plot}")


def main(_: list[str]) -> None:
    try:
        train()
    except (open_spiel_hs.InputError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    app.run(main)
