"""Poker, with an engine of its own. General code meets it only through `family.py`."""
