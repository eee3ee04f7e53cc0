"""Lin, Wei and Ying's tests on cumulative residuals.

The statistic is the largest absolute running sum of martingale residuals in the order of a
covariate, or of the score over time. Under the model, that path varies as its derivative along
random changes in the clusters' weights, with the baseline and the coefficients refitted.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ....core._arrays import Array, blocks, scale_rows, sum_by
from ....core.cox._counting_process import CountingProcess
from ....formula._messages import whole_number
from ....formula.design._terms import Term
from ....plotting._inputs import CumulativeResiduals
from .._fit import CoxFit
from ._score_tests import directions

_PATHS_KEPT = 30
_POINTS_KEPT = 400


@dataclass
class Path:
    """One cumulative sum, and what the simulated ones did."""

    points: Array
    observed: Array
    exceeded: int = 0
    simulated: list[Array] = field(default_factory=list)

    @property
    def shown(self) -> Array:
        return np.unique(np.linspace(0, len(self.points) - 1, _POINTS_KEPT).round().astype(int))

    @property
    def statistic(self) -> float:
        return float(np.abs(self.observed).max())

    def record(self, simulated: Array) -> None:
        self.exceeded += int(np.sum(np.abs(simulated).max(axis=0) >= self.statistic))
        self.simulated += list(simulated[self.shown, : _PATHS_KEPT - len(self.simulated)].T)


def checked_columns(
    fit: CoxFit, terms: Sequence[Term]
) -> Iterator[tuple[str, Array, Array, Array, bool]]:
    """For each plain column or curve: its label, direction, variable and rows; if it is a `tvc`."""
    cox, source = fit.spec.data, fit.spec.design.layout.source
    for term in (t for t in terms if not t.over_time or t.curves[0].basis.has_constant):
        starts = [curve.columns.start for curve in term.curves] or term.columns
        labels = [curve.penalty.label for curve in term.curves] or [fit.names[j] for j in starts]
        for label, direction, j in zip(labels, directions(term, fit.estimate.params), starts):
            x = cox.likelihood.covariates[:, source[j]] + cox.centre[source[j]]
            own = np.ones(len(x), bool)
            if term.curves and not term.over_time:
                # A level's curve has columns of zero in the rows of the other levels.
                own = own if term.variable == term.argument else x != 0
                x = fit.spec.axis_values(term)[cox.order]
            yield label, direction, x, own, term.over_time


def cumulative_paths(fit: CoxFit, n_sim: int, rng: Any) -> dict[tuple[str, str], Path]:
    """Multiply each cluster's martingale by a normal draw, and take out what refitting would."""
    like, bread = fit.spec.data.likelihood, fit.estimate.bread
    process = CountingProcess(like, fit.estimate.params)
    weights = like.case_weights
    failed = like.sets.failed
    martingale, drift, scores = process.martingale(), process.scores(events=False), process.scores()
    forms, trends, paths = {}, {}, {}
    for label, direction, x, own, over_time in checked_columns(fit, fit.terms):
        points, rank = np.unique(x[own], return_inverse=True)
        if len(points) > 2:
            forms[label] = rank, own
            paths[label, "form"] = Path(
                points, _running(rank, len(points), (weights * martingale)[own])
            )
        if not over_time and len(np.unique(like.event_times.times)) > 1:
            trends[label] = _Trend(process, direction)
            paths[label, "proportional"] = Path(trends[label].times, trends[label].observed())
    if not paths:
        raise ValueError("No term has a form or a constant effect to test. See term_tests().")
    groups, generator = fit.groups, np.random.default_rng(rng)
    # A frequency weight stands for independent copies, whose draws add up to sqrt(weight).
    scale = (
        np.ones(len(weights))
        if groups is not None or fit.sample.sampling_weights
        else weights**-0.5
    )
    position = fit.spec.data.order if groups is None else groups.codes[fit.spec.data.order]
    for chunk in blocks(
        whole_number("n_sim", n_sim, 1), len(weights), max(2**20, 8 * len(weights))
    ):
        normal = generator.standard_normal((chunk.stop - chunk.start, position.max() + 1))
        draws = scale_rows(scale, normal.T[position])
        shift = bread @ (scores.T @ scale_rows(weights, draws))
        events = like.over_failures(scale_rows(weights[failed], draws[failed]))
        mean = process.mean(draws)
        jumps = events - scale_rows(like.step_weights, mean)
        refitted = process.integral(scale_rows(1 / like.step_weights, jumps))
        residual = scale_rows(martingale, draws) - refitted + drift @ shift
        for label, (rank, own) in forms.items():
            path = paths[label, "form"]
            path.record(_running(rank, len(path.points), scale_rows(weights, residual)[own]))
        for label, trend in trends.items():
            paths[label, "proportional"].record(trend.simulated(draws, jumps, shift))
    return paths


def _running(rank: Array, size: int, values: Array) -> Array:
    return np.cumsum(sum_by(rank, size, values), axis=0)


class _Trend:
    """The standardised score process along one direction, tied to zero at the last event."""

    def __init__(self, process: CountingProcess, direction: Array) -> None:
        self.process, like = process, process.likelihood
        self.times, self.rank = np.unique(like.step_times, return_inverse=True)
        self.x = like.covariates[:, like.layout.source] @ direction
        self.mean = process.design_mean @ direction
        moment = like.layout.expand(
            process.mean(scale_rows(self.x, like.covariates)), like.step_times
        )
        self.information = scale_rows(
            like.step_weights, moment - scale_rows(self.mean, process.design_mean)
        )
        self.share = _running(self.rank, len(self.times), self.information @ direction)

    def _bridge(self, increments: Array) -> Array:
        """A penalty leaves the score away from zero at the end; spread that evenly."""
        path = _running(self.rank, len(self.times), increments)
        return (path - np.multiply.outer(self.share / self.share[-1], path[-1])) / np.sqrt(
            self.share[-1]
        )

    def observed(self) -> Array:
        like = self.process.likelihood
        events = like.over_failures((like.case_weights * self.x)[like.sets.failed])
        return self._bridge(events - like.step_weights * self.mean)

    def simulated(self, draws: Array, jumps: Array, shift: Array) -> Array:
        like, moved = self.process.likelihood, scale_rows(self.x, draws)
        events = like.over_failures(scale_rows(like.case_weights, moved)[like.sets.failed])
        expected = scale_rows(like.step_weights, self.process.mean(moved))
        return self._bridge(
            events - expected - scale_rows(self.mean, jumps) - self.information @ shift
        )


def residual_test(fit: CoxFit, n_sim: int, rng: Any) -> pd.DataFrame:
    paths = cumulative_paths(fit, n_sim, rng)
    rows = [(path.statistic, (1 + path.exceeded) / (1 + n_sim)) for path in paths.values()]
    index = pd.MultiIndex.from_tuples(paths, names=["term", "test"])
    return pd.DataFrame(rows, index, ["statistic", "pvalue"])


def panels(fit: CoxFit, n_sim: int, rng: Any) -> list[CumulativeResiduals]:
    return [
        CumulativeResiduals(
            term=label,
            test="form" if test == "form" else "proportional",
            points=p.points[p.shown],
            observed=p.observed[p.shown],
            simulated=p.simulated,
            pvalue=(1 + p.exceeded) / (1 + n_sim),
        )
        for (label, test), p in cumulative_paths(fit, n_sim, rng).items()
    ]
