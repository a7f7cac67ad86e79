"""The engine for any OpenSpiel game: one walk of its tree, then sequence-form kernels."""
