"""The interface that both engines meet, and the Numba building blocks of their kernels."""
