"""The user's image to inject."""

from pathlib import Path

import numpy as np

from rexpaco._numerics.arrays import Array
from rexpaco.errors import InputError
from rexpaco.formats.binary.containers import Role, open_array


def read_scene(path: Path) -> Array:
    """Read a north-up image whose star is at N // 2."""
    with open_array(path, Role("image", "image", (2,))) as stored:
        image = stored.load().squeeze()
    if not np.isfinite(image).all() or image.max() <= 0:
        raise InputError(f"{path}: an image to inject must be finite, and positive somewhere")
    return image
