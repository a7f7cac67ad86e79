"""Cards, ranges, sizes, lines and Libratus files."""

import itertools
import random

import numpy as np
import pytest
import treys
from support import small_endgame, write_libratus

import open_spiel_hs as hs
from open_spiel_hs import holdem
from open_spiel_hs.base import machine
from open_spiel_hs.poker.holdem import cards
from open_spiel_hs.poker.holdem.lines import follow_line


def test_hand_order():
    assert holdem.HAND_NAMES[:4] == ("2s2h", "2s2d", "2s2c", "3s2s")
    assert holdem.HAND_NAMES[-1] == "AdAc"


def test_hand_ranks_agree_with_treys():
    rng, evaluator = random.Random(0), treys.Evaluator()
    theirs = [treys.Card.new(name) for name in cards.CARD_NAMES]
    special = (
        "As2s3s4s9s",
        "AsAhAdAc2s",
        "KsKhKd2s2h",
        "5s5h9s9hKd",
        "TsJsQsKsAs",
        "2s3h4d5cKs",
        "7s7h7d8s9s",
    )
    for board in [*map(cards.parse_cards, special), *(rng.sample(range(52), 5) for _ in range(25))]:
        live = ~cards.blocked(board)
        expected = [
            -evaluator.evaluate([theirs[c] for c in hand], [theirs[c] for c in board])
            for hand in cards.HANDS[live]
        ]
        ours = cards.strengths(board)[live]
        np.testing.assert_array_equal(
            *(np.unique(x, return_inverse=True)[1] for x in (ours, expected))
        )


@pytest.mark.parametrize(
    ("text", "same_as", "total"),
    [
        ("QQ+", "QQ,KK,AA", 18),
        ("99-jj", "99,TT,JJ", 18),
        ("A5s-A2s", "A2s,A3s,A4s,A5s", 16),
        ("ATo+", "ATo,AJo,AQo,AKo", 48),
        ("T9s-87s", "T9s,98s,87s", 12),
        ("ka", "AKs,AKo", 16),
        ("AKs:0.5", "[50%]AsKs,AhKh,AdKd,AcKc[/50%]", 2),
        ("qhKH", "KhQh", 1),
        (" a5S - A4s , QQ + : 25% ,", "A5s,A4s,[25]QQ+[/25]", 12.5),
        ("AA,AsAh:0.5", "AsAh:0.5,AsAd,AsAc,AhAd,AhAc,AdAc", 5.5),
        ("AsAh:0.5,AA", "AA", 6),
        ("any,22+:0", "32,42+,52+,62+,72+,82+,92+,T2+,J2+,Q2+,K2+,A2+", 1248),
    ],
)
def test_ranges(text, same_as, total):
    np.testing.assert_array_equal(holdem.parse_range(text), holdem.parse_range(same_as))
    assert holdem.parse_range(text).sum() == total


@pytest.mark.parametrize(
    "token",
    ["AKx", "AAs", "A5s-K2s", "A5s-A2o", "AA-AK", "AKs:2", "AKs:-1", "AKs:nan", "[/25%]", "A"],
)
def test_a_bad_token_is_named(token):
    with pytest.raises(hs.InputError) as error:
        holdem.parse_range(f"QQ,{token}")
    assert repr(token) in str(error.value)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"board": "Ts3h2hTs"}, "Ts is repeated"),
        ({"board": "Ts3h"}, "2 cards"),
        ({"board": "Ts3h2x"}, "'2x'"),
        ({"ranges": ("Ts9s", "KK")}, "first player's range is wholly blocked"),
        ({"ranges": ("AsKs", "AsQs,KsQs")}, "no compatible pair"),
        ({"ranges": ("AA", "")}, "second player's range is empty"),
        ({"ranges": ("AA", "[25%]KK")}, "not closed"),
        ({"ranges": ("AA", np.ones(1325))}, "1326 weights.*1325"),
        ({"ranges": ("AA", -np.ones(1326))}, "2s2h is -1"),
        ({"ranges": ("AA", np.full(1326, np.inf))}, "finite"),
        ({"ranges": "AA"}, "a pair"),
        ({"pot": 0}, "pot"),
        ({"stack": -1}, "stack"),
        ({"bets": "0.5"}, "'0.5' is ambiguous"),
        ({"bets": "2x"}, "raises only"),
        ({"bets": {"river": "a"}}, "no sizes for the turn"),
        ({"bets": {"rivr": "a"}}, "Did you mean river"),
        ({"bets": "1%,2%,3%", "raises": "1%,2x", "stack": 1e6}, "fewer or larger"),
    ],
)
def test_bad_endgames(options, message):
    with pytest.raises(hs.InputError, match=message):
        holdem.Endgame(
            **{"board": "Ts3h2h5c", "ranges": ("AA", "KK"), "pot": 100, "stack": 100} | options
        )


def choices(game, line):
    nodes = game.setup.nodes
    return [
        nodes[child].label for child in nodes[follow_line(game.setup, line)[-1].node_index].children
    ]


def test_sizes_by_street_and_player_and_the_minimum_raise():
    bets = {"turn": ("1%,50%,500%,a", ""), "river": "30c"}
    game = small_endgame(pot=100, stack=400, big_blind=10, bets=bets, raises="1.1x,2.5x,100%")
    assert choices(game, "") == ["check", "bet 10", "bet 50", "all-in 400"]
    assert choices(game, "x") == ["check"]
    assert choices(game, "b50") == ["fold", "call", "raise 100", "raise 125", "raise 250"]
    assert choices(game, "bet 50, raise 125") == [
        "fold",
        "call",
        "raise 200",
        "raise 312.5",
        "all-in 400",
    ]
    assert choices(game, "b50 r250") == ["fold", "call", "all-in 400"]
    assert choices(game, "allin") == ["fold", "call"]
    assert choices(game, "bet 50 call 9s bet") == [
        "fold",
        "call",
        "raise 60",
        "raise 75",
        "raise 290",
    ]
    for line, message in (
        ("bet", "ambiguous"),
        ("b51", "choices are"),
        ("x x", "a card comes"),
        ("x x Ts", "not on the board"),
        ("a f", "hand is over"),
    ):
        with pytest.raises(hs.InputError, match=message):
            choices(game, line)


def test_a_game_that_would_not_fit_is_refused(monkeypatch):
    monkeypatch.setattr(machine, "available_memory", lambda: 8e9)
    with pytest.raises(
        hs.GameTooLargeError, match=r"estimated \d+\.\d GB.*fewer bet and raise sizes"
    ):
        hs.HSDCFRSolver(holdem.Endgame("Ts3h2h", ("any", "any"), 500, 20000))


def test_libratus_files_read_alike_however_they_were_saved(tmp_path):
    path = write_libratus(tmp_path / "game.txt", ranges=("AA:0.0003,QQ", "KK"))
    text, clean = path.read_text(), holdem.load_libratus(path)
    assert (clean.pot, clean.stack, clean.big_blind, len(clean.setup.nodes)) == (
        500,
        19750,
        100,
        93,
    )
    np.testing.assert_array_equal(clean.ranges[0], holdem.parse_range("AA:0.0003,QQ"))
    untidy = "\n" + text.replace(" ", "\t").replace("\n", " \n\n")
    for content, encoding, newline in itertools.product(
        (text, untidy), ("utf-8-sig", "utf-16", "utf-16-be"), ("\r\n", "\r")
    ):
        path.write_text(content, encoding, newline=newline)
        assert hs.walk_game(path).fingerprint == hs.walk_game(clean).fingerprint


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-round 4", "-round 3", "disagrees with the board"),
        ("-reach 0.0", "-reach", "2651 weights"),
        ("-reach 0.0", "-reach -1", "not negative"),
        ("-reach 0.0", "-reach 0,5", "'0,5'"),
        ("-pot 500\n", "", "-pot is missing"),
        ("9s", "Ts", "repeated"),
    ],
)
def test_bad_libratus_files(old, new, message, tmp_path):
    path = write_libratus(tmp_path / "game.txt")
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(hs.FileError, match=rf"game\.txt.*{message}"):
        holdem.load_libratus(path)
