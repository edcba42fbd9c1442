"""Ranking fits by their information criteria, where those mean the same."""

import logging
from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import Any, Literal

import polars as pl

from intertick.errors import InputError, quoted
from intertick.estimation.result import FitResult

log = logging.getLogger("intertick")

_CURE = "Score their forecasts with intertick.backtest or intertick.evaluate instead."


def compare(
    results: Iterable[FitResult[Any]] | Mapping[str, FitResult[Any]],
    *,
    by: Literal["aic", "bic"] = "bic",
) -> pl.DataFrame:
    """Rank fits to the same series by an information criterion.

    Args:
        results: The fits, or a dict of them by name. They may come from a model file.
        by: "bic" or "aic".

    Returns:
        A row for each fit, the best first: `model`, which is its name or title, `loglik`,
        `n_estimated`, `nobs`, `aic`, `bic`, how far each of those two lies above the lowest
        (`delta_aic`, `delta_bic`), and `converged`.

    Raises:
        InputError: If the likelihoods do not compare: they are of different data, or of different
            things, as a density and the probabilities of SACPH's bins are.

    Examples:
        >>> fits = [it.models.ACD(order=order).fit(durations) for order in [(1, 0), (1, 1)]]
        >>> it.compare(fits)["model"][0]
        'ACD(1,1), linear, exponential errors'
    """
    if by not in ("aic", "bic"):
        raise InputError(f'by must be "aic" or "bic", not {quoted(by)}')
    named = _named(results)
    for name, result in named:
        _check_rankable(name, result)
        if not result.converged:
            log.warning("%s did not converge, so its rank may be too low.", quoted(name))
    for first, second in combinations(named, 2):
        _check_alike(*first, *second)
    figures = ("loglik", "n_estimated", "nobs", "aic", "bic")
    table = pl.DataFrame(
        {"model": name} | {key: getattr(result, key) for key in (*figures, "converged")}
        for name, result in named
    )
    criteria = pl.col("aic", "bic")
    gaps = (criteria - criteria.min()).name.prefix("delta_")
    return table.select("model", *figures, gaps, "converged").sort(by, maintain_order=True)


def _named(results: Any) -> list[tuple[str, FitResult[Any]]]:
    if isinstance(results, str) or not isinstance(results, Iterable):
        raise InputError(f"compare takes a list or a dict of fits' results, not {quoted(results)}")
    fits = list(results.values() if isinstance(results, Mapping) else results)
    if not fits:
        raise InputError("there are no results to compare")
    for each in fits:
        if not isinstance(each, FitResult):
            raise InputError(f"compare takes the results of fits, not {quoted(each)}")
    names = map(str, results) if isinstance(results, Mapping) else (each.title for each in fits)
    return list(zip(names, fits, strict=True))


def _check_rankable(name: str, result: FitResult[Any]) -> None:
    if result.loglik is None:
        raise InputError(f"{quoted(name)} has no likelihood. {_CURE}")
    if result.model._shrinks_weights:
        raise InputError(
            f"the weights of {quoted(name)} are shrunk, so AIC and BIC overcount them. {_CURE}"
        )
    if result._data.id is None:
        raise InputError(
            f"{quoted(name)} does not say what it was fitted to, as no fit in a model file of "
            "version 1 does; fit it again"
        )


def _check_alike(name: str, result: FitResult[Any], other_name: str, other: FitResult[Any]) -> None:
    start = f"the likelihoods of {quoted(name)} and {quoted(other_name)} do not compare"
    if not result._meanings() & other._meanings():
        raise InputError(
            f"{start}: one is {result.likelihood_of}, and the other {other.likelihood_of}. {_CURE}"
        )
    if result.nobs != other.nobs:
        raise InputError(
            f"{start}: they are of different data, {result.nobs:,} and {other.nobs:,} "
            "observations. Fit both to one series."
        )
    if result._data.id != other._data.id:
        raise InputError(
            f"{start}: they are of different data, as with another unit or seasonality. {_CURE}"
        )
