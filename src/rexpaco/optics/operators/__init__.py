"""The forward model A of Eq. (4), and its parts, each with its exact adjoint. Begin with `forward`."""
