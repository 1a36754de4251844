"""Known scenes, simulated speckles and the classical reductions."""
