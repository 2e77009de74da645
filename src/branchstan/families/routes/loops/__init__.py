"""Two-way movement: the sums over every way round a loop."""
