"""The method behind `solve`: two regret minimisers and the LP race each other."""
