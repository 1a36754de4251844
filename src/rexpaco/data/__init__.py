"""An `Observation` and its parts: frames in memory, with their geometry and units."""
