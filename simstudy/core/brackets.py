"""Split text, such as a formula's arguments, without breaking what is in brackets or quotes."""

import re

# Quoted text is matched so that the brackets and separators inside it are skipped.
_TOKEN = re.compile(r"`[^`]*`|'[^']*'|\"[^\"]*\"|[()\[\]{},~]")


def split_outside_brackets(text: str, separator: str) -> list[str]:
    """Return the parts between the commas or tildes that are outside all brackets and quotes."""
    parts = []
    depth = start = 0
    for token in _TOKEN.finditer(text):
        if token[0] in "([{":
            depth += 1
        elif token[0] in ")]}":
            depth -= 1
        elif token[0] == separator and depth == 0:
            parts.append(text[start : token.start()])
            start = token.end()
    return [*parts, text[start:]]
