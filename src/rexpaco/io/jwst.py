"""What the survey asks of JWST's files."""

from rexpaco.instruments.jwst.exposures import chosen_exposures

__all__ = ["chosen_exposures"]
