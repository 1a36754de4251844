"""Write the JSON schema, and the manual's tables of keys, from the settings."""

import json
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from rexpaco.settings import SECTIONS, Config, Section

HERE = Path(__file__).parent
MANUAL = HERE.parent.parent / "docs/configuration.md"
MARK = "<!-- `make reference` writes the rest of this page. -->\n"


def choices(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for inner in get_args(annotation) for choice in choices(inner)]


def table(title: str, model: type[Section], prefix: str = "") -> str:
    lines = [f"\n### {title}\n", "| key | default | meaning |", "|---|---|---|"]
    for key, field in model.model_fields.items():
        if key not in SECTIONS:
            default = (
                ""
                if field.default in (None, ())
                else f"`{json.dumps(field.default, default=str)}`".replace('"', "")
            )
            allowed = choices(field.annotation)
            listed = (
                " Values: " + ", ".join(f"`{value}`" for value in allowed) + "." if len(allowed) > 1 else ""
            )
            lines.append(f"| `{prefix}{key}` | {default} | {field.description}{listed} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    (HERE / "config.schema.json").write_text(json.dumps(Config.model_json_schema(), indent=1) + "\n")
    tables = [
        table("Top level", Config),
        *(table(name, model, f"{name}.") for name, model in SECTIONS.items()),
    ]
    prose = MANUAL.read_text(encoding="utf-8").split(MARK)[0]
    MANUAL.write_text(prose + MARK + "".join(tables), encoding="utf-8")
