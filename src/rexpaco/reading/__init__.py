"""From a user's files, as the settings and the instrument describe them, to an `Observation`."""
