"""The key of an estimate: its estimand, after its method if the estimator returns several."""

# A character that no name holds.
_SEPARATOR = "\x1f"


def key_of(method: str, estimand: str) -> str:
    """Return the key of one method's estimate."""
    return f"{method}{_SEPARATOR}{estimand}"


def estimand_of(key: str) -> str:
    """Return the estimand of a key."""
    return key.rpartition(_SEPARATOR)[2]


def estimator_of(label: str, key: str) -> str:
    """Return the estimator that the results show for a key, as in "imputed/mean"."""
    method = key.rpartition(_SEPARATOR)[0]
    return f"{label}/{method}" if method else label


def readable(key: str) -> str:
    """Return a key for a message, as in "mean/effect"."""
    return key.replace(_SEPARATOR, "/")
