"""The key of a unit: a hash of everything that decides its results, apart from data files.

Changing what goes into it recomputes every user's stored work.
"""

from __future__ import annotations

import json
from hashlib import blake2b
from typing import Any

import numpy as np
import scipy

from simstudy.core.inference import Inference
from simstudy.core.versions import BOOTSTRAP_VERSION, FRAMEWORK_VERSION, declared_version
from simstudy.plugins.fingerprint.fingerprint import Fingerprint
from simstudy.plugins.method import Method
from simstudy.plugins.parameters import name_of, plain
from simstudy.plugins.plugin import Plugin


def environment() -> dict[str, str]:
    """Return what every result depends on: the libraries, and simstudy's own arithmetic."""
    return {"simstudy": str(FRAMEWORK_VERSION), "numpy": np.__version__, "scipy": scipy.__version__}


def recipe(plugin: Plugin, found: Fingerprint | None) -> list[Any]:
    """Return a plug-in's streams, code and parameters. ``found`` is None for a built-in."""
    parts: list[Any]
    if found is not None:  # the digest has the values, and their labels name the streams
        labels = {name: named.label for name, named in plugin.named.items()}
        parts = [name_of(plugin.target), labels, found.digest]
    else:
        # Defaults are left out, so that a built-in can gain a parameter without a new version.
        streams = blake2b("".join(plugin.name_and_values).encode(), digest_size=12).hexdigest()
        parts = [streams, declared_version(plugin.target)]
        if plugin.named:  # the streams have only their labels
            parts.append({name: plain(plugin.given[name]) for name in plugin.named})
    if plugin.has_common_streams:
        parts.append("common random numbers")
    return parts


def hypothesis_recipe(found: Fingerprint | None, inference: Inference) -> Any:
    """Return the hypothesis if an estimator is, or calls, a built-in: those test it as they fit."""
    if inference.states_hypothesis and (found is None or found.calls_built_in):
        return plain([inference.null_value, inference.alternative])
    return None


def bootstrap_recipe(method: Method) -> list[Any] | None:
    """Return what decides a method's bootstrap, if it has one."""
    bootstrap, inference = method.bootstrap, method.inference
    if bootstrap is None:
        return None
    # The bootstrap's intervals and tests are stored. Wald's are added when they are read.
    options = [bootstrap.resamples, bootstrap.interval, bootstrap.max_failed]
    options += [bootstrap.cluster, bootstrap.strata]
    test = [inference.level, inference.null_value, inference.alternative]
    return [BOOTSTRAP_VERSION, plain(options), plain(test)]


def key_of(recipes: list[Any]) -> str:
    """Return the name of a unit's folder of chunks."""
    return blake2b(json.dumps(recipes, sort_keys=True).encode(), digest_size=12).hexdigest()
