"""Fill in an HTML template. All text is escaped."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jinja2


def render(template: str, modules: Mapping[str, Any] | None = None, **content: Any) -> str:
    """Return the HTML of a template. The macros that it imports see ``modules`` too."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("simstudy.report"),
        autoescape=True,  # labels and messages are arbitrary text
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(modules or {})
    return environment.get_template(template).render(content)
