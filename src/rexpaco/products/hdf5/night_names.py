"""How products name what each night has of its own."""


def of_night(name: str, index: int) -> str:
    """The first night (`index` 0) has the plain name; later ones end in `_night2`, `_night3` and so on."""
    return f"{name}_night{index + 1}" if index else name
