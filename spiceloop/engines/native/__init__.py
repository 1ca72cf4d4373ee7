"""A compiled solver for linear circuits."""
