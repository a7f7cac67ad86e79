"""The public sequence form."""
