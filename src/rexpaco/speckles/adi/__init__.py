"""The paper's model: a mean, and a shrunk covariance for each patch of pixels."""
