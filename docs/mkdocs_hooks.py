"""MkDocs hooks that build the site from the repository's Markdown and the public docstrings.

MkDocs reads only docs/, but the manual links to pages outside it. These hooks give the site the
layout of the repository, so the same relative links work in both and no page is copied.
"""

import importlib
import logging
import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from pygments.formatters import HtmlFormatter

ROOT = Path(__file__).resolve().parent.parent

# The path in a Markdown link, unless it has a scheme such as https:.
_RELATIVE_LINK = re.compile(r"\]\((?!\w+:)([^)#\s]+)")
# A script, image, style sheet or the like that a browser would fetch from another host.
_REMOTE_RESOURCE = re.compile(r'<(?:\w+ [^>]*\bsrc|link [^>]*\bhref)="((?:https?:)?//[^"]+)')

# In strict mode, MkDocs fails on any warning from a logger under its name.
_log = logging.getLogger("mkdocs.hooks")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Replace the files of docs/ by the manual and the API reference, and complete the menu."""
    site = Files([file for file in files if file.src_dir != config.docs_dir])  # the theme's files
    highlighting = HtmlFormatter().get_style_defs(".highlight")
    site.append(File.generated(config, "pygments.css", content=highlighting))

    listed = _menu_paths(config.nav)
    sources = ["docs/site.css"]
    for path in listed:
        if path.startswith("api/"):
            module = path.removeprefix("api/").removesuffix(".md")
            site.append(File.generated(config, path, content=_api_page(module)))
        else:
            sources.append(path)
    for page in sorted((ROOT / "docs").rglob("*.md")):
        sources.append(page.relative_to(ROOT).as_posix())

    user_guide = next(entry["User guide"] for entry in config.nav if "User guide" in entry)
    for path in _with_linked_files(sources):
        site.append(File(path, str(ROOT), config.site_dir, config.use_directory_urls))
        if path.endswith(".md") and path not in listed:
            user_guide.append(path)
    return site


def on_post_page(output: str, page: Page, config: MkDocsConfig) -> None:
    """Warn if a page loads anything from another host. The site must work without a network."""
    for url in _REMOTE_RESOURCE.findall(output):
        _log.warning("%s loads %s from another host.", page.file.src_uri, url)


def _menu_paths(entry: str | list | dict) -> list[str]:
    """Return the pages under an entry of ``nav``."""
    if isinstance(entry, str):
        return [entry]
    if isinstance(entry, dict):
        entry = list(entry.values())
    paths = []
    for child in entry:
        paths.extend(_menu_paths(child))
    return paths


def _with_linked_files(paths: list[str]) -> list[str]:
    """Return the paths, and every file of the repository that their links lead to."""
    found = []
    pending = list(paths)
    while pending:
        path = pending.pop(0)
        # A missing file is skipped here, and MkDocs then reports the link to it.
        if path in found or path.startswith("../") or not (ROOT / path).is_file():
            continue
        found.append(path)
        if path.endswith(".md"):
            text = (ROOT / path).read_text(encoding="utf-8")
            for link in _RELATIVE_LINK.findall(text):
                pending.append(posixpath.normpath(posixpath.join(posixpath.dirname(path), link)))
    return found


def _api_page(module: str) -> str:
    """Return the Markdown that documents a module's public names under their public paths.

    mkdocstrings reads the source without running it. It finds a lazily imported name through
    the module's ``if TYPE_CHECKING`` imports.
    """
    docstring_only = "{members: false, show_root_heading: false, show_root_toc_entry: false}"
    blocks = [f"# {module}", f"::: {module}\n    options: {docstring_only}"]
    for name in importlib.import_module(module).__all__:
        blocks.append(f"::: {module}.{name}")
    return "\n\n".join(blocks)
