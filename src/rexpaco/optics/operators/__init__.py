"""The forward model A and its parts, each with its exact adjoint."""
