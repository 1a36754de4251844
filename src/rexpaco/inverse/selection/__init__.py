"""The grid of μ, and the choice among its images by SURE or a bootstrap."""
