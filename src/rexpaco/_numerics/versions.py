"""The versions of other packages whose private parts we use. With any other, we use the public API."""

import re
from importlib import import_module

# The first and the last, as (major, minor). Raise the last once the tests pass with a new one.
KNOWN = {"matplotlib": ((3, 9), (3, 11)), "numba": ((0, 64), (0, 68)), "snakemake": ((9, 20), (9, 99))}


def is_known(package: str) -> bool:
    """Whether the installed version of `package` is in the range whose private parts we have tested."""
    first, last = KNOWN[package]
    numbers = re.findall(r"\d+", import_module(package).__version__)
    return first <= tuple(map(int, numbers[:2])) <= last
