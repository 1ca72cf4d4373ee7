"""Templates in, circuits out."""
