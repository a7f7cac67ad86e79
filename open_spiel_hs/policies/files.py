"""Policies as readable files. docs/file-formats.md describes them."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
from open_spiel.python import policy as policy_lib

from open_spiel_hs.base import checks, paths, storage
from open_spiel_hs.base.arrays import Floats
from open_spiel_hs.compiled.engine import GameTree
from open_spiel_hs.errors import FileError, GameTooLargeError, InputError, warn
from open_spiel_hs.games import descriptions, loading
from open_spiel_hs.games.trees import GameLike, walk_game
from open_spiel_hs.policies import convert, sampled_files, state_queries, structured_files
from open_spiel_hs.policies.read_tabular import read_cells
from open_spiel_hs.policies.sampled import SampledPolicy
from open_spiel_hs.policies.tabular import TreePolicy
from open_spiel_hs.structured.tree import StructuredTree
from open_spiel_hs.tabular.table import Table

# A policy is written in the first version that can hold it. Version 2 added structured games, and
# version 3 sampled policies and poker.
_LISTED, _STRUCTURED, FORMAT = (storage.Format("policy", version) for version in (1, 2, 3))
_NOT_WALKED = (
    "A policy file lists every information state, and the public tree has too many. Keep the solve "
    "with a checkpoint, or export one decision of an endgame with holdem.spot(...).save."
)


def check_savable(tree: GameTree, path: paths.PathLike) -> None:
    """Fails now if `save_policy` would refuse a policy of this tree."""
    if not isinstance(tree, StructuredTree):
        tree.tabulated(_NOT_WALKED)
    elif str(path).lower().endswith(".csv"):
        raise InputError("CSV lists every information state, and this game has too many. Use JSON.")


def _entries(table: Table, cells: Floats) -> Iterator[dict[str, Any]]:
    for row, key in enumerate(table.keys):
        state, player = table.state(row), int(table.rows.players[row])
        pairs = zip(
            table.legal_actions(row), cells[table.cells(range(row, row + 1))].tolist(), strict=True
        )
        actions = [
            {"id": action, "name": state.action_to_string(player, action), "probability": p}
            for action, p in sorted(pairs)
        ]
        yield {"player": player, "info_state": key, "actions": actions}


def save_policy(policy: Any, path: paths.PathLike, game: GameLike | None = None) -> None:
    """Writes a policy with its action names: as JSON, or as CSV if the path ends in `.csv`.

    Args:
      policy: Any that `exploitability.nash_conv` takes.
      path: The file.
      game: The policy's game. A Python `Policy` knows its own.

    Raises:
      GameError: The game is on the public tree, whose policies are kept in checkpoints.
      FileError: The file cannot be written.
      InputError: The policy lacks a state, or a row of it is no distribution.
    """
    if game is None and type(policy) is SampledPolicy:
        return sampled_files.save(policy, FORMAT, path)
    if game is None and isinstance(policy, TreePolicy):
        table = policy.tree
    else:
        game = getattr(policy, "tree", getattr(policy, "game", None)) if game is None else game
        if game is None:
            raise InputError(
                f"This {type(policy).__name__} does not know its game. Pass that too: "
                "save_policy(policy, path, game)."
            )
        tree = walk_game(game)
        check_savable(tree, path)
        if not tree.walked:
            policies = state_queries.by_player(policy, tree.num_players)
            tree = convert.tree_for(tree, policies)
            return structured_files.save(
                tree, convert.read_weights(tree, policies), _STRUCTURED, path
            )
        table = tree.tabulated()
    own = zip(state_queries.by_player(policy, table.num_players), table.player_rows, strict=True)
    entries = _entries(table, np.concatenate([read_cells(table, *pair) for pair in own]))
    if str(path).lower().endswith(".csv"):
        rows = ([e["player"], e["info_state"], *a.values()] for e in entries for a in e["actions"])
        storage.write_csv(path, ["player", "info_state", "action", "name", "probability"], rows)
        return
    about = {"game": str(table.game), "fingerprint": table.fingerprint}
    header = json.dumps(_LISTED.header() | about | {"source": descriptions.describe(table.game)})
    lines = ",\n".join(json.dumps(entry, ensure_ascii=False) for entry in entries)
    storage.write_text(path, f'{header[:-1]}, "policy": [\n{lines}\n]}}\n')


def own_game(header: dict[str, Any], path: paths.PathLike) -> GameLike:
    """The game that a policy or a checkpoint carries, or failing that names."""
    with storage.interpreting(path):
        name, source = str(header["game"]), header.get("source")
    try:
        return descriptions.rebuild(source) if source else loading.load_game(name)
    except GameTooLargeError:
        raise
    except (InputError, LookupError, TypeError, ValueError, AttributeError, RuntimeError) as error:
        raise FileError(
            f"{path} does not hold its game, {name:.100}, so pass the game that it is for. {error}"
        ) from error


def is_checkpoint(path: paths.PathLike) -> bool:
    try:
        with paths.as_path(path).open("rb") as file:
            return file.read(2) == b"PK"
    except OSError as error:
        raise paths.cannot("read", path, error) from error


def load_policy(path: paths.PathLike, game: GameLike | None = None) -> policy_lib.Policy:
    """Reads a JSON policy from `save_policy`.

    Args:
      path: The file.
      game: The policy's game. The default is the one that the file holds or names.

    Returns:
      A `TabularPolicy`, or for a structured game a `Policy` that reads arrays.

    Raises:
      FileError: The file is missing, damaged, or for another game.
    """
    if str(path).lower().endswith(".csv"):
        raise FileError(f"{path} is CSV, which is for reading only. Save the policy as JSON.")
    if paths.as_path(path).is_file() and is_checkpoint(path):
        raise FileError(
            f"{path} is a checkpoint, and no policy file. Open it with load_solver, or with "
            "solve(game, checkpoint=...) if solve wrote it."
        )
    content = storage.read_json(path, FORMAT)
    if content.get("elsewhere") == "uniform":
        return sampled_files.load(content, own_game(content, path) if game is None else game, path)
    if "weights" in content:
        return structured_files.load(
            content, own_game(content, path) if game is None else game, path
        )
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
    tree = walk_game(own_game(content, path) if game is None else game, tabular=True).tabulated(
        _NOT_WALKED
    )
    mismatch = f"{path} was saved for another game, {name}"
    if fingerprint != tree.fingerprint and game is None:
        raise FileError(f"{mismatch}, than that name now loads. Pass load_policy the game.")
    for key in sorted(rows.keys() ^ set(tree.keys), key=str)[:1]:
        raise FileError(f"{mismatch}, or is incomplete: only one side has {key!r}. Pass its game.")
    cells = np.zeros(len(tree.rows.actions))
    for row, key in enumerate(tree.keys):
        legal = tree.legal_actions(row)
        if rows[key].keys() != set(legal):
            raise FileError(f"{mismatch}: the legal actions differ at {key!r}. Pass its game.")
        with storage.interpreting(path):
            values = [rows[key][action] for action in legal]
            if not (all(map(checks.is_number, values)) and np.isfinite(values).all()):
                raise InputError(f"a probability at {key!r} is not a number")
            cells[tree.cells(range(row, row + 1))] = values
            state_queries.distribution(key, legal, rows[key], tree.game.new_initial_state)
    policy = TreePolicy(tree)
    policy.set_cells(cells)
    if fingerprint != tree.fingerprint:
        warn(f"{mismatch}. Its information states fit, but the payoffs or chances differ.")
    return policy
