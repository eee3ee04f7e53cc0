"""The test that all groups have one curve."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...core._arrays import Array
from ...core.cox._rank_tests import GroupComparison
from ...core.fitting._significance import wald_test
from ...estimation._guards import check_small_strata
from ...formula._messages import is_number, listing, warn
from ...inference._estimands import ESTIMANDS
from ...inference._hypotheses import HypothesisTest
from ._fit import SurvfitFit
from ._tables import require_groups


def name_of(curves: SurvfitFit) -> str:
    return {"cuminc": "Gray's", "mean_count": "Ghosh-Lin"}.get(curves.estimand, "log-rank")


def test(curves: SurvfitFit, rho: float) -> HypothesisTest:
    require_groups(curves, "test")
    recurrent = curves.estimand == "mean_count"
    if not is_number(rho) or not 0 <= rho < np.inf or (rho and recurrent):
        raise ValueError(f"rho must be a number from 0 up, and 0 for a mean count; got {rho!r}.")
    rows = curves.time, curves.counted, curves.ends, curves.entry, curves.weights
    groups = GroupComparison(*rows, curves.group, curves.strata)
    name, kind = name_of(curves), ""
    # Rows of one subject need no sandwich for a first event: their martingales are uncorrelated.
    if curves.sampling or curves.has_groups or (curves.robust and curves.estimand != "cuminc"):
        observed, expected, cov = groups.robust(rho, curves.clusters_of(), recurrent)
        kind = ", robust"
        _check_robust(curves, expected)
    else:
        observed, expected, cov = (groups.gray if name == "Gray's" else groups.log_rank)(rho)
    # A variance that is only rounding, beside that of all the events, is none.
    unit = 1.0 if curves.weights is None or not curves.sampling else curves.weights.mean()
    reference = cov.diagonal() + 1e-3 * unit * expected.sum()
    found = wald_test(observed - expected, cov, reference)
    if not found.df:
        raise ValueError(
            "No event occurs while two groups are at risk in the same stratum, so there is nothing "
            "to test. Check the groups, and that strata() does not repeat them."
        )
    index = pd.Index(curves.levels, name="group", tupleize_cols=False)
    table = pd.DataFrame({"observed": observed / unit, "expected": expected / unit}, index)
    null = f"the groups have the same {ESTIMANDS[curves.estimand].title.lower()}"
    null += " in each stratum" * (curves.strata is not None)
    return HypothesisTest(
        f"{null} ({name} test{kind}{f', rho = {rho:g}' * bool(rho)})", *found, table
    )


def _check_robust(curves: SurvfitFit, expected: Array) -> None:
    """A sandwich learns a group's variance from its own events."""
    counts = None if curves.sampling else curves.weights
    events = np.bincount(
        curves.group, curves.counted if counts is None else curves.counted * counts
    )
    few = [
        level
        for level, d, e in zip(curves.levels, events, expected)
        if d < 3 and e > 1e-9 * expected.sum()
    ]
    if few:
        warn(
            f"Group {listing(few)} has fewer than 3 events, so the robust test rejects too "
            "readily. Merge it with another."
        )
    if not curves.copies or counts is None:
        check_small_strata(curves.strata, curves.clusters, curves.counted)
