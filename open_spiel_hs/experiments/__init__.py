"""Comparisons of solvers: jobs, executors, tables and plots, and the paper's experiments."""
