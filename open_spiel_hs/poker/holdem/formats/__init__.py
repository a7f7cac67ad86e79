"""Readers of the files in which other programs describe an endgame."""
