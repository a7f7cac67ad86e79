"""The `open-spiel-hs` command. Each subcommand is a module with `define` and `run`."""
