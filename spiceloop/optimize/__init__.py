"""One file an algorithm. Each knows only the unit cube and a batch function."""
