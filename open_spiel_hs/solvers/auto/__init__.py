"""The method behind `solve`: one regret minimiser, with the LP beside it."""
