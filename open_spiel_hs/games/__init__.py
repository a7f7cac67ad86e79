"""From a name, a file or a table of payoffs to a game, and from a game to its tree."""
