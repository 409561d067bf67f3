"""Fill in an HTML template. All text is escaped."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import jinja2


def render(
    package: str, template: str, modules: Mapping[str, Any] | None = None, **content: Any
) -> str:
    """Return the HTML of a package's template, which may extend this package's notebook.html.

    The macros that it imports see ``modules`` too.
    """
    loaders = [jinja2.PackageLoader(package), jinja2.PackageLoader("simstudy.core.display")]
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader(loaders),
        autoescape=True,  # labels and messages are arbitrary text
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(modules or {})
    return environment.get_template(template).render(content)
