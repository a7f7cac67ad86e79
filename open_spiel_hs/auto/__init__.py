"""`solve`: two rules side by side, with fitted averaging."""
