"""Policies as readable files. docs/file-formats.md describes them."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
from open_spiel.python import policy as policy_lib

from open_spiel_hs.base import checks, paths, storage
from open_spiel_hs.errors import FileError, InputError, warn
from open_spiel_hs.games.trees import GameLike, walk_game
from open_spiel_hs.policies.tabular import TreePolicy, cell_probabilities
from open_spiel_hs.tabular.tree import TabularTree

FORMAT = storage.Format("policy", 1)
_NOT_TABULAR = (
    "A policy file holds a TabularPolicy. For a hold'em endgame, use holdem.spot(...).save."
)


def _tabular_tree(game: GameLike) -> TabularTree:
    tree = walk_game(game)
    if not isinstance(tree, TabularTree):
        raise InputError(_NOT_TABULAR)
    return tree


def _entries(tree: TabularTree, policy: policy_lib.TabularPolicy) -> Iterator[dict[str, Any]]:
    for row, key in enumerate(tree.keys):
        state, player = tree.state(row), int(tree.rows.players[row])
        if key not in policy.state_lookup:
            raise InputError(f"The policy has no row for {key!r}. Save a policy for every player.")
        probabilities = policy.policy_for_key(key).tolist()
        actions = [
            {"id": a, "name": state.action_to_string(player, a), "probability": probabilities[a]}
            for a in sorted(map(int, state.legal_actions()))
        ]
        yield {"player": player, "info_state": key, "actions": actions}


def save_policy(policy: policy_lib.TabularPolicy, path: paths.PathLike) -> None:
    """Writes a policy with its action names: as JSON, or as CSV if the path ends in `.csv`."""
    if not isinstance(policy, policy_lib.TabularPolicy):
        raise InputError(_NOT_TABULAR)
    tree = policy.tree if isinstance(policy, TreePolicy) else _tabular_tree(policy.game)
    entries = _entries(tree, policy)
    if str(path).lower().endswith(".csv"):
        rows = ([e["player"], e["info_state"], *a.values()] for e in entries for a in e["actions"])
        storage.write_csv(path, ["player", "info_state", "action", "name", "probability"], rows)
        return
    header = json.dumps(FORMAT.header() | {"game": str(tree.game), "fingerprint": tree.fingerprint})
    lines = ",\n".join(json.dumps(entry, ensure_ascii=False) for entry in entries)
    storage.write_text(path, f'{header[:-1]}, "policy": [\n{lines}\n]}}\n')


def load_policy(path: paths.PathLike, game: GameLike | None = None) -> policy_lib.TabularPolicy:
    """Reads a JSON policy from `save_policy`.

    Args:
      path: The file.
      game: The policy's game. The default is the one that the file names.
    """
    if str(path).lower().endswith(".csv"):
        raise FileError(f"{path} is CSV, which is for reading only. Save the policy as JSON.")
    content = storage.read_json(path, FORMAT)
    with storage.interpreting(path):
        name, fingerprint = str(content["game"]), content["fingerprint"]
        rows = {
            entry["info_state"]: {
                action["id"]: action["probability"] for action in entry["actions"]
            }
            for entry in content["policy"]
        }
        if len(rows) != len(content["policy"]):
            raise InputError("an information state appears twice")
    try:
        tree = _tabular_tree(name if game is None else game)
    except InputError as error:
        if game is not None:
            raise
        raise FileError(f"Pass load_policy the game that {path} is for. {error}") from error

    mismatch = f"{path} was saved for another game, {name}"
    if fingerprint != tree.fingerprint and game is None:
        raise FileError(f"{mismatch}, than that name now loads. Pass load_policy the game.")
    for key in sorted(rows.keys() ^ set(tree.keys), key=str)[:1]:
        raise FileError(f"{mismatch}, or is incomplete: only one side has {key!r}. Pass its game.")
    policy = TreePolicy(tree)
    for row, key in enumerate(tree.keys):
        legal = tree.rows.actions[slice(*tree.rows.row_cells[row : row + 2])].tolist()
        if rows[key].keys() != set(legal):
            raise FileError(f"{mismatch}: the legal actions differ at {key!r}. Pass its game.")
        with storage.interpreting(path):
            values = [rows[key][action] for action in legal]
            if not (all(map(checks.is_number, values)) and np.isfinite(values).all()):
                raise InputError(f"a probability at {key!r} is not a number")
            policy.action_probability_array[row, legal] = values
    with storage.interpreting(path):
        cell_probabilities(tree, policy.action_probability_array)
    if fingerprint != tree.fingerprint:
        warn(f"{mismatch}. Its information states fit, but the payoffs or chances differ.")
    return policy
