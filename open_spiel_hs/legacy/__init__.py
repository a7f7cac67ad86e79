"""What exists only so that the names and the files of earlier releases keep working."""
