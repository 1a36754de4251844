"""The speckles: patches, their covariances and the likelihood."""
