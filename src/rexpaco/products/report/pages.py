"""Fills in the HTML templates, with all text escaped."""

import base64
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

from rexpaco.products.tables.ring_summary import estimate_text, with_error


def _embedded(png: Path | str | bytes) -> str:
    content = png if isinstance(png, bytes) else Path(png).read_bytes()
    return "data:image/png;base64," + base64.b64encode(content).decode()


def _number(value: float | None, style: str = ".3g") -> str:
    return "–" if value is None else format(value, style)


def render(template: str, **content: Any) -> str:
    environment = Environment(
        loader=PackageLoader("rexpaco.products.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    environment.filters.update(
        embedded=_embedded, number=_number, link=quote, estimate=estimate_text, with_error=with_error
    )
    return environment.get_template(template).render(content)
