"""Point sources: detection, characterisation and unmixing."""
