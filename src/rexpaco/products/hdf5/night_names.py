"""The names of the datasets and values that a product has once for each night."""


def of_night(name: str, index: int) -> str:
    """The first night (`index` 0) has the plain name; later ones end in `_night2`, `_night3` and so on."""
    return f"{name}_night{index + 1}" if index else name
