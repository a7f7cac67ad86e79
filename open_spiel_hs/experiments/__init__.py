"""Many runs: comparisons, the paper's experiments, training, and many boards."""
