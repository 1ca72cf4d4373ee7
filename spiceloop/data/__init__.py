"""Files and networks in, targets out."""
