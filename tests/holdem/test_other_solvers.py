"""The files of other solvers. Each is compared with the game that it describes, written out."""

import json
import warnings

import pytest

import open_spiel_hs as hs
from open_spiel_hs import holdem
from open_spiel_hs.cli.main import main

PIO = r"""#Type#NoLimit
#Range0#AA,QQ:0.5
  #Range1#KK
#Board#Qs Jh 2h 3d
#Pot#100
#EffectiveStacks#400
#AllinThreshold#67
#AddAllinOnlyIfLessThanThisTimesThePot#300
#MergeSimilarBets#True
#MergeSimilarBetsThreshold#12
#ICM.Enabled#False
#ICM.Payouts#50\n30
#Rake.Enabled#True
#Rake.Fraction#0.05
#Rake.Cap#8
#CapEnabled#True
#CapPerStreet#3\n2\n0
#TurnConfig.BetSize#33 3e200%
#TurnConfig.RaiseSize#2.5x
#TurnConfig.AddAllin#True
#TurnConfigIP.BetSize#50,4
#RiverConfig.DonkBetSize#25
#RiverConfigIP.BetSize#75
#RiverConfigIP.Dont3bet#True
set_board QsJh2h3d
go
"""
TEXAS = """set_pot 100
set_effective_stack 400
set_board Qs,Jh,2h,3d
set_range_ip KK
set_range_oop AA,QQ:0.5
set_bet_sizes oop,turn,bet,50,100
set_bet_sizes ip,turn,raise,60
set_bet_sizes ip,turn,allin
set_bet_sizes oop,river,donk,30
set_allin_threshold 0.8
build_tree
set_accuracy 0.5
set_thread_num 8
start_solve
set_pot 7
"""
CONFIG = {
    "startingPot": 100,
    "effectiveStack": 400,
    "rakePercent": 5,
    "rakeCap": 8,
    "donkOption": 1,
    "oopTurnBet": "50, 2e40",
    "ipTurnBet": "100",
    "ipTurnRaise": "70c2r",
    "oopRiverDonk": "30",
    "addAllInThreshold": 150,
    "forceAllInThreshold": 20,
    "mergingThreshold": 0,
    "addedLines": "X-B77",
    "removedLines": "B50-R120",
}
DESKTOP = json.dumps(
    {"oopRange": "AA,QQ:0.5", "ipRange": "KK", "config": CONFIG | {"board": [43, 38, 2, 5]}}
)
CASES = {
    "pio": (
        PIO,
        {
            "bets": {"turn": ("33,3e,a300%", "50,4%"), "river": ("", "75")},
            "raises": {"turn": ("2.5x,a300%", ""), "river": ""},
            "donks": "25",
            "rake": 0.05,
            "rake_cap": 8,
            "allin_threshold": 0.67,
            "max_raises": {"turn": 1},
            "convention": "piosolver",
        },
        ["MergeSimilarBets=True", "Threshold=12", "Dont3bet", "set_board, go"],
    ),
    "texas": (
        TEXAS,
        {
            "bets": {"turn": ("50,100,a", "a"), "river": "a"},
            "raises": {"turn": ("a", "60,a"), "river": "a"},
            "donks": "30,a",
            "allin_threshold": 0.675,
            "max_raises": 3,
            "convention": "texassolver",
        },
        ["--target=0.5%", "set_thread_num", "set_pot after start_solve"],
    ),
    "desktop": (
        DESKTOP,
        {
            "bets": {"turn": ("50,40,a150%", "100,a150%"), "river": "a150%"},
            "raises": {"turn": ("a150%", "70c2r,a150%"), "river": "a150%"},
            "donks": "30,a150%",
            "rake": 0.05,
            "rake_cap": 8,
            "remove_lines": "b50 r120",
            "add_lines": "x b77",
            "convention": {"name": "postflop-solver", "force_allin": 0.2},
        },
        [],
    ),
}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", CASES)
def test_a_file_gives_its_game_and_names_what_it_leaves_out(name, encoding, tmp_path):
    text, options, named = CASES[name]
    (path := tmp_path / "tree").write_text(text, encoding, newline="\r\n")
    with warnings.catch_warnings(record=True, action="always") as caught:
        game = holdem.load_endgame(path)
    expected = holdem.Endgame("QsJh2h3d", ("AA,QQ:0.5", "KK"), 100, 400, **options)
    assert game.setup.fingerprint == expected.setup.fingerprint
    assert hs.load_game(path).setup.fingerprint == expected.setup.fingerprint
    notes = " ".join(str(note.message) for note in caught)
    assert [setting for setting in named if setting not in notes] == []
    assert not any(word in notes for word in ("ICM", "mergingThreshold", "Rake"))


def test_limits_that_other_solvers_count_differently(tmp_path):
    (tmp_path / "pio").write_text(PIO), (tmp_path / "texas").write_text(TEXAS)
    pio, texas = (holdem.load_endgame(tmp_path / name).describe() for name in ("pio", "texas"))
    assert pio["max_raises"]["turn"] == 1  # A cap of 2 is a bet and one raise.
    assert texas["allin_threshold"] == pytest.approx((0.8 * 400 - 50) / 400)


def test_flags_fill_a_file_in_and_prevail(tmp_path, capsys):
    (path := tmp_path / "pio.txt").write_text(PIO.replace("#Board#Qs Jh 2h 3d\n", ""))
    assert main(["holdem", str(path)]) == 2
    assert "Add --board." in capsys.readouterr().err
    flags = "--board=QsJh2h3d --pot=50 --turn_bets=20 --estimate"
    assert main(["holdem", str(path), *flags.split()]) == 0
    assert "OOP bet 10\n" in capsys.readouterr().out
    (tmp_path / "listed").write_text("QsJh2h3d4c\n")
    flags = [f"--boards={tmp_path / 'listed'}", f"--output_dir={tmp_path}", "--workers=1"]
    assert main(["holdem", str(path), *flags, "--line=x"]) == 0
    assert "bet 75" in capsys.readouterr().out


def test_one_of_several_saved_configurations_is_chosen_by_name(tmp_path):
    data = [{"path": ["mine"], "isGroup": True}]
    for pot in (100, 200):
        value = CONFIG | {"startingPot": pot, "removedLines": ""}
        data.append({"path": ["mine", f"pot {pot}"], "isGroup": False, "value": value})
    (path := tmp_path / "saved.json").write_text(json.dumps({"version": 2, "data": data}))
    with pytest.raises(hs.FileError, match="mine/pot 100, mine/pot 200"):
        holdem.load_endgame(path)
    with pytest.raises(hs.FileError, match="does not set board, oop, ip"):
        holdem.load_endgame(path, entry="mine/pot 200")
    game = holdem.load_endgame(path, entry="mine/pot 200", board="QsJh2h3d", ranges=("AA", "KK"))
    assert game.pot == 200


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PIO.replace("ICM.Enabled#False", "ICM.Enabled#True"), "ICM"),
        (PIO.replace("#NoLimit", "#Limit"), "NoLimit"),
        (PIO + "#Pot#7", "twice"),
        ('{"startingPot": NaN}', "startingPot must be a number"),
        (PIO.replace("#0.05", "#0,05"), "Rake.Fraction"),
        (PIO.replace("#75", "#big"), "big"),
        (TEXAS.replace("oop,turn", "bb,turn"), "set_bet_sizes"),
        (TEXAS.replace("400", "nan"), "set_effective_stack"),
        (DESKTOP[:-9], "damaged"),
        (DESKTOP.replace("43", "52"), "board"),
        ("Dear reader", "no endgame that we read"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(text, cause, tmp_path):
    (path := tmp_path / "tree.txt").write_text(text)
    with pytest.raises(hs.FileError, match=cause):
        holdem.load_endgame(path)


@pytest.mark.parametrize(
    ("bets", "stack", "labels"),
    [
        ("3e200%", 1300, ["bet 100"]),
        ("3e200%", 50_000, ["bet 200"]),
        ("a300%", 300, ["all-in 300"]),
        ("a300%", 301, []),
    ],
)
def test_sizes_with_a_limit(bets, stack, labels):
    nodes = holdem.Endgame("QsJh2h3d4c", ("AA", "KK"), 100, stack, bets, "").setup.nodes
    assert [nodes[child].label for child in nodes[0].children] == ["check", *labels]
