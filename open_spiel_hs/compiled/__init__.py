"""Numba building blocks that both engines are written in. Nothing here is public."""
