"""What every folder may use: checks on arguments, files, the machine, figures and arrays."""
