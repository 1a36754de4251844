"""JWST's pupil and the Lyot stops of its coronagraphs, drawn from their dimensions.

Lengths are metres on the primary mirror, with x along V2 and y along V3. They were measured on the
drawings that STScI distributes with STPSF (Perrin et al. 2014; NIRCam's stops are by J. Krist). Every shape
is symmetric in x, so only its right half is given.
"""

from functools import cache
from typing import Literal

import numpy as np

from rexpaco._numerics.arrays import Array

Stop = Literal["round", "bar", "four-quadrant", "lyot"]
DIAMETER = 6.603464  # of the circle around the mirror, and the side of every map
SAMPLES = 256  # across a map
_DRAWN = 4 * SAMPLES

_SEGMENT_PITCH, _SEGMENT_GAP = 1.32, 0.007
_STRUT_WIDTH, _STRUT_ANGLES = 0.118, (90, -60)  # degrees from x
# Each hole as an ellipse: its centre, its semi-axes, and the angle of the longer one from x.
_ROUND_HOLES = (
    (0, -2.415, 0.315, 0.277, 90),
    (0, -1.567, 0.312, 0.220, 90),
    (2.098, -1.207, 0.309, 0.276, 145),
    (1.365, -0.641, 0.394, 0.295, 96),
    (2.089, 0, 0.426, 0.298, 90),
    (1.281, 0.737, 0.499, 0.331, 120),
    (2.098, 1.207, 0.309, 0.276, 35),
    (1.057, 1.809, 0.401, 0.299, 147),
)
# The x and y of each opening's corners.
_OPENINGS = {
    "bar": (
        "0 -2.39, .33 -2.39, .33 -2.19, 0 -2.19",
        "0 -1.73, .30 -1.73, .30 -1.50, 0 -1.50",
        "1.97 -1.08, 2.62 -1.08, 2.62 -.88, 1.97 -.88",
        "1.97 -.43, 2.62 -.43, 2.62 .43, 1.97 .43",
        "1.97 .88, 2.62 .88, 2.62 1.08, 1.97 1.08",
        "1.25 -1.05, 1.48 -1.05, 1.48 -.29, .79 -.29",
        ".79 .30, 1.48 .30, 1.48 1.09, .79 1.09",
        ".82 1.54, 1.47 1.54, 1.47 1.77, .82 1.77",
    ),
    "four-quadrant": (
        "0 -3.21, .3 -3.19, .45 -2.95, .44 -1.2, .35 -.86, 0 -.85",
        ".8 -2.56, 1.17 -2.56, 1.23 -2.3, .9 -1.72, .76 -1.85",
        ".11 .8, .33 .8, .41 1.24, .41 2.22, .3 2.67, .4 3, .32 3.21, .11 3.18",
        "1.68 -2.3, 1.59 -1.96, 2.18 -1.87, 2.27 -1.16, 2.91 0, 2.3 1.16, 2.2 1.88, 1.51 1.95, 1.62 2.5,"
        ".79 2.58, .78 1.12, 1.03 .84, 1.58 .7, 1.56 .51, .88 .14, .85 -.12, 1.2 -.56, .78 -1.08, 1.46 -2.33",
    ),
    "lyot": (
        "0 -2.91, .2 -2.9, 1.02 -2.15, .63 -1.33, .2 -1.15, 0 -1.24",
        "1.45 -1.94, 1.95 -1.68, 2.56 -1.62, 2.74 -.96, 2.73 1.4, 2.44 1.67, 2 1.7, .47 2.68, .12 2.72,"
        ".12 1.16, .6 .88, .98 0, .72 -.98, 1.19 -1.81",
    ),
}


def axis(samples: int) -> Array:
    """The x or y of a map's samples."""
    return (np.arange(samples) - (samples - 1) / 2) * DIAMETER / samples


def binned(image: Array, samples: int) -> Array:
    """Average a square map in blocks, down to `samples` a side."""
    step = len(image) // samples
    return image.reshape(samples, step, samples, step).mean(axis=(1, 3))


def _inside(corners: Array) -> Array:
    """True within a polygon of corners x + iy: where a row has crossed its outline an odd number of times."""
    places, crossings = axis(_DRAWN), np.zeros((_DRAWN, _DRAWN + 1), bool)
    for a, b in zip(corners, np.roll(corners, 1), strict=True):
        (rows,) = np.nonzero((places > a.imag) != (places > b.imag))
        if rows.size:
            x = a.real + (places[rows] - a.imag) * (b - a).real / (b - a).imag
            crossings[rows, np.searchsorted(places, x)] ^= True
    return np.logical_xor.accumulate(crossings, axis=1)[:, :-1]


def _mirrored(polygons: list[Array]) -> Array:
    half = np.logical_or.reduce([_inside(corners) for corners in polygons])
    return half | half[:, ::-1]


def _turn(degrees: Array | float) -> Array:
    return np.exp(1j * np.deg2rad(degrees))


@cache
def pupil() -> Array:
    """(SAMPLES, SAMPLES) open share of each sample: 18 hexagons, less the secondary's three struts."""
    hexagon = (_SEGMENT_PITCH - _SEGMENT_GAP) / np.sqrt(3) * _turn(60 * np.arange(6))
    centres = [
        _SEGMENT_PITCH * (column * _turn(30) + 1j * row)
        for column in range(3)
        for row in range(-2, 3 - column)
        if column or row
    ]
    strut = np.array([-0.5j, -0.5j, 0.5j, 0.5j]) * _STRUT_WIDTH + np.array([0, 1, 1, 0]) * DIAMETER
    struts = _mirrored([strut * _turn(angle) for angle in _STRUT_ANGLES])
    return binned(_mirrored([centre + hexagon for centre in centres]) & ~struts, SAMPLES)


@cache
def lyot_stop(stop: Stop) -> Array:
    """(SAMPLES, SAMPLES) open share of each sample."""
    if stop == "round":
        circle = _turn(np.arange(0, 360, 5))
        outlines = [
            complex(x, y) + (a * circle.real + 1j * b * circle.imag) * _turn(angle)
            for x, y, a, b, angle in _ROUND_HOLES
        ]
    else:
        outlines = [
            np.array([complex(*map(float, corner.split())) for corner in opening.split(",")])
            for opening in _OPENINGS[stop]
        ]
    return binned(_mirrored(outlines), SAMPLES)
