"""A file gives its own program's tree. Each expected list follows from that program's rules."""

import json
import random

import pytest

import open_spiel_hs as hs
from open_spiel_hs import holdem
from open_spiel_hs.poker.holdem.lines import follow_line

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def pio(stack, pot=100, board="2s7h9d3c4d", **settings):
    fields = {"Range0": "AA", "Range1": "KK", "Board": board, "Pot": pot, "EffectiveStacks": stack}
    fields |= {"AllinThreshold": 67} | {k.replace("_", "."): v for k, v in settings.items()}
    return "".join(f"#{key}#{value}\n" for key, value in fields.items())


def texas(pot, stack, *lines):
    start = "set_board 2s,7h,9d,3c,4d", "set_range_oop AA,QQ:0.005", "set_range_ip KK"
    lines = (line if " " in line or "," not in line else f"set_bet_sizes {line}" for line in lines)
    return "\n".join([*start, f"set_pot {pot}", f"set_effective_stack {stack}", *lines])


def desktop(**settings):
    config = {"startingPot": 20, "effectiveStack": 100, "board": ["Qs", "Jh", "2h"]} | settings
    return json.dumps({"oopRange": "AA", "ipRange": "KK", "config": config})


HALVES = [f"{seat},river,{kind},50" for seat in ("oop", "ip") for kind in ("bet", "raise")]
MULTIPLES = {"RiverConfig_BetSize": 96, "RiverConfig_RaiseSize": "2.5x"}
MULTIPLES |= {"RiverConfigIP_RaiseSize": "2.5x"}
ROUNDED = {"FlopConfig_BetSize": 60, "FlopConfigIP_RaiseSize": 40, "TurnConfig_DonkBetSize": 60}
SIZES = {"oopFlopBet": "33", "oopTurnBet": "75", "ipFlopRaise": "60"}


@pytest.mark.parametrize(
    ("text", "line", "choices"),
    [
        (pio(400, RiverConfig_BetSize="ai"), "", "check, all-in 400"),
        (pio(400, RiverConfig_AddAllin=True), "", "check"),
        (pio(230, 40, "2s7h9d", **ROUNDED), "b r c", "check, bet 95"),
        (pio(4000, **MULTIPLES), "b r", "fold, call, raise 456"),
        (pio(4000, CapEnabled=True, Cap=2, **MULTIPLES), "b", "fold, call, all-in 4000"),
        (texas(10, 1000, *HALVES), "b5 r15 r35", "fold, call, raise 75, all-in 1000"),
        (texas(10, 1000, *HALVES), "b5 r15 r35 r75", "fold, call"),
        (texas(10, 1000, *HALVES, "set_raise_limit 2"), "b r", "fold, call"),
        (texas(1260, 985, "oop,river,bet,25"), "", "check, all-in 985"),
        (texas(10, 1000, "oop,river,bet,25"), "", "check, bet 3, all-in 1000"),
        (texas(10, 1000, HALVES[0], "ip,river,raise,10"), "b5", "fold, call, all-in 1000"),
        (
            texas(10, 99, HALVES[0], "ip,river,raise,2.5x", "set_raise_limit 3"),
            "b",
            "fold, call, raise 55",
        ),
        (
            texas(10, 99, HALVES[0], "build_tree", "oop,river,bet,200"),
            "",
            "check, bet 5, all-in 99",
        ),
        (texas(10, 99, "set_pot 20"), "", "check, all-in 94"),
        (desktop(**SIZES), "b c", "check, bet 26"),
        (desktop(**SIZES, removedLines="B7-C|B26"), "b c", "check"),
        (desktop(**SIZES, addedLines="B10"), "b10", "fold, call, raise 34"),
        (desktop(**SIZES, addedLines="B10", removedLines="B10-R34"), "b10", "fold, call"),
        (desktop(oopFlopBet="50,60,100", mergingThreshold=10), "", "check, bet 12, bet 20"),
        (desktop(oopFlopBet="300,350", forceAllInThreshold=20), "", "check, bet 60, all-in 100"),
        (desktop(oopFlopBet="5c", ipFlopRaise="9c1r", oopFlopRaise="9c1r"), "b r", "fold, call"),
    ],
)
def test_the_choices_after_a_line(text, line, choices, tmp_path):
    (path := tmp_path / "tree").write_text(text)
    game = holdem.load_endgame(path)
    nodes, end = game.setup.nodes, follow_line(game.setup, line, any_cards=True)[-1]
    assert ", ".join(nodes[child].label for child in nodes[end.node_index].children) == choices
    assert (
        holdem.Endgame.from_description(game.describe()).setup.fingerprint == game.setup.fingerprint
    )
    assert (game.ranges[0] > 0).sum() == 6


@pytest.mark.parametrize(
    ("text", "note"),
    [(texas(10, 99), "releases up to 0.2.0"), (pio(4000, **MULTIPLES), "not confirmed")],
)
def test_a_doubtful_reading_is_named(text, note, tmp_path):
    (path := tmp_path / "tree").write_text(text)
    with pytest.warns(UserWarning, match=note):
        holdem.load_endgame(path)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"add_lines": "bet 50%"}, "in chips"),
        ({"add_lines": "bet 7, raise 30"}, "starts with 7"),
        ({"add_lines": "bet 500"}, "from 1 to 100"),
        ({"convention": "pio"}, "piosolver"),
        ({"convention": {"name": "piosolver", "merging": 1}}, "no setting 'merging'"),
    ],
)
def test_bad_arguments(options, cause):
    with pytest.raises(hs.InputError, match=cause):
        holdem.Endgame("2s7h9d3c4d", ("AA", "KK"), 20, 100, **options)


def below(nodes, index):
    return {nodes[child].label: below(nodes, child) for child in nodes[index].children}


@pytest.mark.parametrize("seed", range(30))
def test_a_later_endgame_has_the_whole_games_actions(seed):
    pick = random.Random(seed).choice
    game = (
        holdem.Endgame(
            "Ts3h2h5c",
            ("AA", "KK"),
            20,
            pick([60, 150]),
            {"turn": "50%", "river": pick(["50%,e", ("75%", "25%,a300%")])},
            pick(["a", "2.5x"]),
            donks=pick([None, "", "20%"]),
            allin_threshold=pick([None, 0.6, 0.85]),
            add_lines=pick([(), "x b10 c b13", "b10 c x b13"]),
            convention=pick([None, "piosolver", "texassolver", "postflop-solver"]),
        )
        if seed % 3
        else holdem.Endgame(
            "Ts3h2h5c",
            ("AA", "KK"),
            20,
            90,
            "50%",
            "2.5x",
            remove_lines=pick(["x x b r", "b c x b"]),
        )
    )
    policy = hs.CFRSolver(game).average_policy()
    for line in ("x b c 9s", "b c 9s", "x x 9s"):
        whole = below(game.setup.nodes, follow_line(game.setup, line)[-1].node_index)
        assert below(holdem.endgame_at(policy, line).setup.nodes, 0) == whole


@pytest.mark.parametrize(
    "text",
    [
        "\n" * 200_000 + "x\n",
        pio(60, RiverConfig_BetSize="1" * 200_000 + "z"),
        pio(60).replace("AA", "any:0.5,22+," * 300_000),
        '{"oopRange":"AA","config":{"startingPot":' + "9" * 5000 + "}}",
        pio(60) + " " * 17_000_000,
    ],
    ids=["blank", "size", "range", "number", "file"],
)
@pytest.mark.timeout(30)
def test_an_oversized_file_is_refused(text, tmp_path):
    (path := tmp_path / "tree.txt").write_text(text)
    with pytest.raises(hs.FileError):
        holdem.load_endgame(path)
