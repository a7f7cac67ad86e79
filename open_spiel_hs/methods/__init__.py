"""What each iteration does: rules, averages and the named algorithms. Also the exact LP."""
