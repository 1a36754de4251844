"""The user's image to inject."""

from pathlib import Path

from rexpaco.evaluation.scenes import Scene, image_scene
from rexpaco.io.containers import Role, open_array
from rexpaco.io.stored import blaming


def read_scene(path: Path) -> Scene:
    """A north-up image with the star at N // 2."""
    with open_array(path, Role("image", "image", (2,))) as stored, blaming(path):
        return image_scene(stored.load().squeeze())
