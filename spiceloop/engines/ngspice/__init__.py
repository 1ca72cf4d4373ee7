"""ngspice through PySpice's shared-library interface, in worker processes."""
