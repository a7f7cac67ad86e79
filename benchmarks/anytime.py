"""One run of `anytime`, read at several lengths, against HS-DCFR(30) told each length.

python benchmarks/anytime.py [--endgames=FILE,...]
"""

import os
import statistics

import common
from absl import app, flags

import open_spiel_hs as hs

FLAGS = flags.FLAGS
flags.DEFINE_list("endgames", "", "Libratus files to add.")

LENGTHS = (50, 100, 200, 500, 1000, 2000, 5000)
FLOOR = 1e-12
POKER = "universal_poker(numPlayers=2,numRounds=2,blind=1 2,firstPlayer=1 2,{})"
DESIGN = (
    "kuhn",
    "leduc",
    "liars_dice_6",
    "goofspiel_4_li",
    "goofspiel_5_li",
    "battleship_2",
    "blotto",
)
# None of these had a part in choosing the rule or its constants.
FRESH = {
    "two-card poker": POKER.format(
        "betting=limit,raiseSize=2 3,maxRaises=2 "
        "1,numSuits=2,numRanks=4,numHoleCards=2,numBoardCards=0 1"
    ),
    "no-limit poker": POKER.format(
        "betting=nolimit,stack=14 20,numSuits=3,numRanks=3,numHoleCards=1,numBoardCards=0 1"
    ),
    "two-dice liar's dice": "liars_dice(numdice=2,dice_sides=2)",
    "liar's dice, reset": "liars_dice(dice_sides=5,bidding_rule=reset-quantity)",
    "goofspiel by points": (
        "goofspiel(num_cards=5,imp_info=True,points_order=ascending,returns_type=point_difference)"
    ),
    "battleship 1x5": (
        "battleship(board_width=1,board_height=5,ship_sizes=[2],ship_values=[1],num_shots=3,"
        "allow_repeated_shots=False)"
    ),
    "blotto 8 on 3": "blotto(coins=8,fields=3)",
    "oshi-zumo": "oshi_zumo(coins=8,size=1,horizon=5,min_bid=1,alesia=True)",
}
RANGES = (
    "55+,A2s+,K8s+,Q9s+,J9s+,T9s-54s,ATo+,KJo+",
    "JJ-22,AQs-A2s,K2s+,Q7s+,J7s+,T8s-53s,T9s-43s,AQo-A8o,KTo+,QTo+,JTo",
)
# Board: the stack behind a pot of 100, and the bets.
ENDGAMES = {
    "AdTc6s5s2h": (300, "50%,100%,a"),
    "8c8d5h4hKh": (1000, "50%,100%,a"),
    "Jc9c7d3s2c": (150, "33%,75%,a"),
    "Kd9s4c4h": (200, "66%,a"),
    "Th7h6c2s": (500, "75%"),
}


def gains(game, ours, theirs):
    tree = hs.walk_game(game)
    solver, found = hs.make_solver(ours, tree), []
    for length in LENGTHS:
        solver.run(length - solver.iteration)
        told = hs.make_solver(theirs, tree, length)
        told.run()
        pair = max(told.exploitability(), FLOOR), max(solver.exploitability(), FLOOR)
        found.append(pair[0] / pair[1] if max(pair) > FLOOR else None)
    return found


def mean(rows, cap=10):
    """Where both are at the floor there is no figure. One gain counts for at most `cap`."""
    values = [min(max(x, 1 / cap), cap) for row in rows for x in row if x]
    return statistics.geometric_mean(values) if values else float("nan")


def main(_):
    common.show_machine()
    sets = {
        "design": {n: n for n in DESIGN},
        "fresh": FRESH,
        "endgames": {
            **{b: hs.holdem.Endgame(b, RANGES, 100, *rest) for b, rest in ENDGAMES.items()},
            **{os.path.basename(path): path for path in FLAGS.endgames},
        },
    }
    for ours, theirs in (("anytime", "hs-dcfr"), ("anytime-p", "hs-pcfr+")):
        for title, games in sets.items():
            found = {name: gains(game, ours, theirs) for name, game in games.items()}
            rows = [
                [n, *(f"{x:.3g}" if x else "" for x in r), f"{mean([r]):.2f}"]
                for n, r in found.items()
            ]
            header = ["game", *map(str, LENGTHS), "mean"]
            common.show(f"{ours} over {theirs}: {title}", header, rows)
            total = mean(found.values())
            print(
                f"mean {total:.2f} ({mean(found.values(), 1e30):.2f} with no cap), "
                f"{common.verdict(total, 0.9 if title == 'endgames' else 1.3, 2)}"
            )


if __name__ == "__main__":
    app.run(main)
