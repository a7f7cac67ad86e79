"""Hold'em as players know it: cards, ranges, sizes, lines and reports."""
