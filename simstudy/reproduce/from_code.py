"""Our results for published numbers that come from a function, or an estimator on a data set."""

from __future__ import annotations

import inspect
import json
import math
from collections.abc import Hashable, Mapping
from pathlib import Path

import numpy as np

from simstudy.aggregate.mcse import mean_of
from simstudy.core.dataset import Array
from simstudy.core.declarations import declaration_of
from simstudy.core.errors import InputError, describe, unknown
from simstudy.core.inference import Inference
from simstudy.core.outcomes import NUMBERS, OPTIONAL, WHOLE, Outcomes, is_diagnostic
from simstudy.core.streams import Streams
from simstudy.plugins.loading.find import find, split_file
from simstudy.plugins.method import make_method, with_needed_ints
from simstudy.plugins.plugin import resolve
from simstudy.readers.patients.dataset import read_dataset
from simstudy.readers.patients.roles import Roles
from simstudy.reproduce.from_study import EXTENSION_FACTOR
from simstudy.reproduce.paper import Claim, locate
from simstudy.reproduce.resampling import Sample
from simstudy.reproduce.settings import ClaimSettings
from simstudy.reproduce.verdict import OurResult


class CodeSource:
    """Computes and caches results. A random result is averaged over ``repeats`` runs."""

    def __init__(self, folder: Path, seed: int) -> None:
        self._folder = folder
        self._seed = seed
        self._cache: dict[str, Outcomes] = {}

    def result(self, claim: Claim) -> OurResult:
        """Return our result for a published number."""
        return self._mean(claim, claim.settings.repeats)

    def extended_result(self, claim: Claim) -> OurResult | None:
        """Return our result from five times the repeats, or None if it is not random."""
        repeats = claim.settings.repeats
        if repeats == 1:
            return None
        return self._mean(claim, EXTENSION_FACTOR * repeats)

    def streams(self, claim: Claim) -> Hashable:
        """Return a key that is equal for results that share random numbers."""
        return "code"  # run i of every function and estimator starts from the same seed

    def sample(self, claim: Claim) -> Sample | None:
        """Return the result of each run."""
        settings = claim.settings
        outcomes = self._outcomes(settings, settings.repeats)
        estimand = claim.estimand_among(outcomes.estimands)
        return Sample(_quantity(outcomes, estimand, settings.quantity))

    def _mean(self, claim: Claim, repeats: int) -> OurResult:
        settings = claim.settings
        outcomes = self._outcomes(settings, repeats)
        if not outcomes.estimands:
            raise InputError(f"{settings.estimator} failed: {outcomes.get(WHOLE, 'message')[0]}")
        estimand = claim.estimand_among(outcomes.estimands)
        with np.errstate(all="ignore"):
            value, mcse, n = mean_of(_quantity(outcomes, estimand, settings.quantity))
        if n == 1:
            mcse = 0.0  # a result without repeats is taken to be deterministic
        for message in outcomes.verdicts(estimand)[1]:
            if message:
                return OurResult(value, mcse, n, note=f"Our estimator reported: {message}.")
        return OurResult(value, mcse, n)

    def _outcomes(self, settings: ClaimSettings, repeats: int) -> Outcomes:
        """Run the function or the estimator. One run often gives a whole row of a table."""
        if settings.function:
            source = [settings.function, None]
            compute = self._of_function
        else:
            source = [settings.data, settings.estimator]
            compute = self._of_estimator
        key = json.dumps([source, settings.parameters, repeats])
        if key not in self._cache:
            self._cache[key] = compute(settings, Streams().named(self._seed, "paper"), repeats)
        return self._cache[key]

    def _of_estimator(self, settings: ClaimSettings, streams: Streams, repeats: int) -> Outcomes:
        path = locate(str(settings.data), self._folder)
        spec = {"use": self._beside(str(settings.estimator)), **settings.parameters}
        plugin = resolve("estimator", str(settings.estimator), spec)
        data = read_dataset(path, roles=Roles([declaration_of(plugin.target).columns])).data
        plugin = with_needed_ints(plugin, Inference(), lambda _: data, streams)
        method = make_method(plugin, Inference())
        return method.apply([data] * repeats, streams)

    def _of_function(self, settings: ClaimSettings, streams: Streams, repeats: int) -> Outcomes:
        function, _ = find("measure", self._beside(str(settings.function)), {})
        try:
            takes_rng = "rng" in inspect.signature(function).parameters
            results = []
            for i in range(repeats):
                if takes_rng:
                    result = function(**settings.parameters, rng=streams.at(i))
                else:
                    result = function(**settings.parameters)
                if not isinstance(result, Mapping):
                    result = {"value": result}
                results.append(result)
            columns = {}
            for name in results[0]:
                values = [result.get(name, math.nan) for result in results]
                columns[name] = {"estimate": np.array(values, float)}
        except Exception as error:
            raise InputError(f"{settings.function} failed: {describe(error)}") from error
        return Outcomes(repeats, columns)

    def _beside(self, name: str) -> str:
        """Make ``file.py:name`` relative to the paper file. Other names are unchanged."""
        return str(self._folder / name) if split_file(name) else name


def _quantity(outcomes: Outcomes, estimand: str, name: str) -> Array:
    fields = outcomes.columns[estimand]
    # A diagnostic called p_value or df keeps its name.
    by_name = {OPTIONAL[field]: field for field in OPTIONAL if field in fields}
    for field in fields:
        if field in NUMBERS or is_diagnostic(field):
            by_name[field] = field
    if name not in by_name:
        raise unknown(f"quantity of {estimand}:", name, by_name)
    return fields[by_name[name]]
