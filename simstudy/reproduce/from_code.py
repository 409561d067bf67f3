"""Our side of the claims that an estimator on a data set, or a function, answers."""

from __future__ import annotations

import inspect
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from simstudy.aggregate.mcse import mean_of
from simstudy.core.declarations import declaration_of
from simstudy.core.errors import InputError, describe, unknown
from simstudy.core.inference import Inference
from simstudy.core.outcomes import TEXTS, WHOLE, Outcomes
from simstudy.core.streams import Streams
from simstudy.plugins.loading import find, split_file
from simstudy.plugins.method import make_method
from simstudy.plugins.plugin import resolve
from simstudy.readers.roles import Roles
from simstudy.readers.trial import read_dataset
from simstudy.reproduce.from_study import EXTENSION
from simstudy.reproduce.paper import Claim, Settings, locate
from simstudy.reproduce.verdict import Ours


class CodeSource:
    """Computes each number once. A random one is the mean of ``repeats``, which give its MCSE."""

    def __init__(self, folder: Path, seed: int) -> None:
        self._folder, self._seed = folder, seed
        self._known: dict[str, Outcomes] = {}

    def ours(self, claim: Claim) -> Ours:
        """Return our number."""
        return self._mean(claim, claim.settings.repeats)

    def extended(self, claim: Claim) -> Ours | None:
        """Return our number from five times the repeats, or None if it is not random."""
        repeats = claim.settings.repeats
        return self._mean(claim, EXTENSION * repeats) if repeats > 1 else None

    def _mean(self, claim: Claim, repeats: int) -> Ours:
        settings = claim.settings
        source = [settings.function or settings.data, settings.data and settings.estimator]
        key = json.dumps([source, settings.parameters, repeats])
        if key not in self._known:
            compute = self._of_function if settings.function else self._of_estimator
            self._known[key] = compute(settings, Streams().named(self._seed, "paper"), repeats)
        outcomes = self._known[key]
        if not outcomes.estimands:
            raise InputError(f"{settings.estimator} failed: {outcomes.get(WHOLE, 'message')[0]}")
        estimand = claim.estimand_among(outcomes.estimands)
        quantities = outcomes.columns[estimand].keys() - {*TEXTS, "sensitivity"}
        if settings.quantity not in quantities:
            raise unknown(f"quantity of {estimand}:", settings.quantity, quantities)
        with np.errstate(all="ignore"):
            value, mcse, n = mean_of(outcomes.get(estimand, settings.quantity))
        message = next(filter(None, outcomes.verdicts(estimand)[1]), None)
        return Ours(
            value, mcse if n > 1 else 0.0, n, note=f"Ours is flagged: {message}." if message else ""
        )

    def _of_estimator(self, settings: Settings, streams: Streams, repeats: int) -> Outcomes:
        path = locate(str(settings.data), self._folder)
        spec = {"use": self._beside(str(settings.estimator)), **settings.parameters}
        plugin = resolve("estimator", str(settings.estimator), spec)
        data = read_dataset(path, roles=Roles([declaration_of(plugin.target).columns])).data
        method = make_method(plugin, Inference())
        return method.apply([data] * repeats, streams)

    def _of_function(self, settings: Settings, streams: Streams, repeats: int) -> Outcomes:
        function, _ = find("measure", self._beside(str(settings.function)), {})
        try:
            is_random = "rng" in inspect.signature(function).parameters
            extras = [{"rng": streams.at(i)} if is_random else {} for i in range(repeats)]
            results = [_by_name(function(**settings.parameters, **extra)) for extra in extras]
            values = {k: np.array([r.get(k, math.nan) for r in results], float) for k in results[0]}
        except Exception as error:
            raise InputError(f"{settings.function} failed: {describe(error)}") from error
        return Outcomes(repeats, {name: {"estimate": column} for name, column in values.items()})

    def _beside(self, name: str) -> str:
        return str(self._folder / name) if split_file(name) else name


def _by_name(result: Any) -> Mapping[str, Any]:
    return result if isinstance(result, Mapping) else {"value": result}
