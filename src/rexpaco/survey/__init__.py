"""From a configuration to the jobs of a survey, and from their products to its index."""
