"""The games that our own rules' constants were chosen on, and those that they are judged on."""

import numpy as np

import open_spiel_hs as hs

_POKER = "universal_poker(numPlayers=2,{})"
_SHIPS = (
    "battleship(board_height={},board_width={},ship_sizes=[2],ship_values=[1],num_shots={},"
    "allow_repeated_shots=False)"
)
_BY_POINTS = "goofspiel(num_cards={},imp_info=True,points_order={},returns_type=point_difference)"
_NARROW = "99+,AJs+,KQs,76s,AQo+", "JJ-55,AQs-A9s,KJs+,T9s,87s,AJo"
_WIDE = (
    "55+,A2s+,K8s+,Q9s+,J9s+,T9s-54s,ATo+,KJo+",
    "JJ-22,AQs-A2s,K2s+,Q7s+,J7s+,T8s-53s,T9s-43s,AQo-A8o,KTo+,QTo+,JTo",
)


def _walked(name):
    return lambda: hs.walk_game(name)


def _structured(name):
    return lambda: hs.walk_game(name, structured=True)


def _one_card(suits, ranks, betting, board_cards=1):
    return _walked(
        _POKER.format(
            f"betting={betting},numRounds={1 + board_cards},blind=1 1,firstPlayer=1 1,"
            f"numSuits={suits},numRanks={ranks},numHoleCards=1,numBoardCards=0 {board_cards}"
        )
    )


def _matrix(rows, columns, seed):
    return lambda: hs.walk_game(np.random.default_rng(seed).uniform(-1, 1, (rows, columns)))


def _endgame(board, ranges, stack, bets):
    return lambda: hs.walk_game(hs.holdem.Endgame(board, ranges, 100, stack, bets))


DESIGN = {
    "kuhn": _walked("kuhn"),
    "leduc": _walked("leduc"),
    "one-card poker": _walked(
        _POKER.format(
            "betting=nolimit,numRounds=1,blind=1 1,stack=8 8,numSuits=1,numRanks=9,"
            "numHoleCards=1,numBoardCards=0 0,firstPlayer=1 1,bettingAbstraction=fullgame"
        )
    ),
    "liars_dice_4": _walked("liars_dice_4"),
    "liars_dice_5": _walked("liars_dice(dice_sides=5)"),
    "goofspiel_4": _walked("goofspiel_4"),
    "goofspiel_4_li": _walked("goofspiel_4_li"),
    "goofspiel_5_li": _walked("goofspiel_5_li"),
    "random goofspiel": _walked("goofspiel(num_cards=4,imp_info=True,points_order=random)"),
    "battleship_2": _walked("battleship_2"),
    "battleship 1x4": _walked(_SHIPS.format(1, 4, 3)),
    "blotto": _walked("blotto"),
    "blotto 7 on 4": _walked("blotto(coins=7,fields=4)"),
    "oshi-zumo 6": _walked("oshi_zumo(coins=6,size=2,horizon=6,min_bid=1)"),
    "dark hex 3x2": _structured("dark_hex(num_rows=3,num_cols=2)"),
    "matrix 8x8": _matrix(8, 8, 0),
    "matrix 40x60": _matrix(40, 60, 1),
    "river": _endgame("Jc9c7d3s2c", _NARROW, 150, "33%,75%,a"),
    "leduc, 5 ranks": _one_card(2, 5, "limit,raiseSize=2 4,maxRaises=2 2"),
    "leduc, 3 suits": _one_card(3, 3, "limit,raiseSize=1 3,maxRaises=3 2"),
    "no-limit leduc": _one_card(2, 4, "nolimit,stack=10 10"),
    "kuhn, 13 cards": _one_card(1, 13, "limit,raiseSize=1 1,maxRaises=2 2", board_cards=0),
    "liars_dice_3": _walked("liars_dice(dice_sides=3)"),
    "liars_dice_4, reset": _walked("liars_dice(dice_sides=4,bidding_rule=reset-quantity)"),
    "random goofspiel by points": _walked(_BY_POINTS.format(4, "random")),
    "descending goofspiel by points": _walked(_BY_POINTS.format(5, "descending")),
    "battleship 2x2, 2 shots": _walked(_SHIPS.format(2, 2, 2)),
    "blotto 6 on 3": _walked("blotto(coins=6,fields=3)"),
    "blotto 9 on 4": _walked("blotto(coins=9,fields=4)"),
    "blotto 10 on 3": _walked("blotto(coins=10,fields=3)"),
    "oshi-zumo 7": _walked("oshi_zumo(coins=7,size=1,horizon=6,min_bid=1)"),
    "oshi-zumo 9": _walked("oshi_zumo(coins=9,size=2,horizon=4,min_bid=1)"),
    "matrix 70x70": _matrix(70, 70, 3),
    "matrix 150x120": _matrix(150, 120, 4),
    "matrix 20x20": _matrix(20, 20, 5),
    "matrix 12x30": _matrix(12, 30, 6),
    "deep river": _endgame("9s6h5h2dKc", _NARROW[::-1], 400, "50%,125%"),
    "paired river": _endgame("Qh8d8c4s3h", _WIDE, 200, "40%,a"),
    "turn": _endgame("Qs8h5h3d", ("TT+,AQs+,AKo,65s", "99-55,AJs,KQs,T9s"), 150, "75%"),
}
HELD_OUT = {
    "two-card poker": _walked(
        _POKER.format(
            "betting=limit,numRounds=2,blind=1 2,firstPlayer=1 2,raiseSize=2 3,maxRaises=2 1,"
            "numSuits=2,numRanks=4,numHoleCards=2,numBoardCards=0 1"
        )
    ),
    "no-limit poker": _walked(
        _POKER.format(
            "betting=nolimit,numRounds=2,blind=1 2,firstPlayer=1 2,stack=14 20,numSuits=3,"
            "numRanks=3,numHoleCards=1,numBoardCards=0 1"
        )
    ),
    "liars_dice_6": _walked("liars_dice_6"),
    "liar's dice, reset": _walked("liars_dice(dice_sides=5,bidding_rule=reset-quantity)"),
    "two dice (structured)": _structured("liars_dice(numdice=2,dice_sides=3)"),
    "goofspiel by points": _walked(_BY_POINTS.format(5, "ascending")),
    "goofspiel 5 (structured)": _structured("goofspiel(num_cards=5,imp_info=True)"),
    "battleship 1x5": _walked(_SHIPS.format(1, 5, 3)),
    "battleship 3x2 (structured)": _structured(_SHIPS.format(3, 2, 3)),
    "abrupt dark hex (structured)": _structured("dark_hex(num_rows=2,num_cols=3,gameversion=adh)"),
    "blotto 8 on 3": _walked("blotto(coins=8,fields=3)"),
    "oshi-zumo 8": _walked("oshi_zumo(coins=8,size=1,horizon=5,min_bid=1,alesia=True)"),
    "matrix 100x100": _matrix(100, 100, 2),
    "wide river": _endgame("AdTc6s5s2h", _WIDE, 300, "50%,100%,a"),
    "turn Kd9s4c4h": _endgame("Kd9s4c4h", _NARROW, 200, "66%,a"),
    "turn Th7h6c2s": _endgame("Th7h6c2s", _WIDE, 500, "75%"),
}
