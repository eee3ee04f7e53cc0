"""The margins as one estimate: block-diagonal information, and a sandwich across outcomes.

Block (g, h) of the meat is the sum over subjects of U_ig U_ih', their scores in the two outcomes.
Tests of penalized terms take their weights from scores divided by a power of one less the
subject's leverage h: 1.5 h (at most 1) for joint tests, 1/2 for comparisons, 1 within an outcome.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ..._typing import Level
from ...core._arrays import Array, sum_by
from ...core.fitting._clusters import Clusters, corrected_meat, deletion_power, leverage_corrections
from ...core.fitting._estimate import Estimate
from ...estimation._corrections import check_clusters
from ...formula._messages import listing, one_of, rows, warn
from ...formula.design._terms import Curve, Term
from ...formula.parsing._smooth_options import basis_mean
from ...formula.sample._sample import Grouping
from ...formula.tables._columns import as_series
from ...inference._fit import Fit
from ...inference._hypotheses import at_fixed_df
from ...inference._protocol import SingleFit
from ...inference._spec import ROWS_REMOVED
from ...storage._kinds import stored
from ..cox._fit import CoxFit

JointFitType = TypeVar("JointFitType", bound="JointFit")
Margins = Mapping[Any, CoxFit]


@stored("joint fit")
@dataclass(frozen=True, kw_only=True)
class JointFit(Fit):
    margins: dict[Any, CoxFit]
    parts: dict[str, dict[Any, Term]]  # of each term in each outcome
    keys: list[tuple[Any, str]]  # the outcome and the name of each coefficient
    subjects: tuple[Array, list[Array]] | None  # the ids, and their scores in each outcome
    small_sample: bool
    centres: dict[int, Array] = field(default_factory=dict)  # kept when the rows are removed
    clusters: list[Clusters] | None = None  # each outcome's rows by subject
    own_meat: Array | None = None  # for tests within an outcome
    comparing_meats: dict[str, Array] = field(default_factory=dict)  # kept without the rows

    causes: ClassVar[bool] = (
        False  # whether the outcomes compete, so that a common effect means little
    )

    @property
    def index(self) -> pd.Index:
        return pd.MultiIndex.from_tuples(self.keys, names=["outcome", "name"])

    @property
    def alone(self) -> "JointFit":
        """Tests within one outcome are those of its cluster-robust fit."""
        return replace(self, estimate=replace(self.estimate, null_meat=self.own_meat))

    @property
    def specs(self) -> dict[Any, Any]:
        return {outcome: fit.spec for outcome, fit in self.margins.items()}

    @property
    def outcomes(self) -> list[slice]:
        edges = np.cumsum([0, *(len(fit.names) for fit in self.margins.values())])
        return list(map(slice, edges[:-1], edges[1:]))

    def for_terms(self, terms: Sequence[Term]) -> "JointFit":
        outcomes = {curve.outcome for term in terms for curve in term.curves}
        return self.alone if len(outcomes) == 1 and self.own_meat is not None else self

    def single_fits(self) -> dict[Level, SingleFit[Any]]:
        """Each outcome's fit, with the subjects as its clusters and the joint fit's options."""
        if self.clusters is None:
            raise ValueError(ROWS_REMOVED)
        return {
            outcome: replace(
                margin,
                groups=Grouping(
                    margin.spec.data.in_caller_order(np.asarray(subjects.codes)), subjects.labels
                ),
                cov_type=self.cov_type,
                small_sample=self.small_sample,
                bias_aware=self.bias_aware,
            )
            for (outcome, margin), subjects in zip(self.margins.items(), self.clusters)
        }

    def test_meats(self, estimate: Estimate, powers: Sequence[Callable]) -> list[Array]:
        """The meat for each power, with the leverages that the penalty of `estimate` gives."""
        fits, scores = self.margins.values(), (self.subjects or ((), []))[1]
        subjects, meat, found = self.clusters or [], self.estimate.meat, []
        if self.small_sample:
            scores = [fit.scores(own) for fit, own in zip(fits, subjects)]
            meat = _meat(scores)
        for fit, own, clusters, block in zip(fits, scores, subjects, self.outcomes):
            margin = replace(fit.estimate, penalty=estimate.penalty[block, block])
            found.append(leverage_corrections(own, clusters, margin, fit.process.shares, powers))
        anywhere, meats = np.unique(np.concatenate([chosen for chosen, _ in found])), []
        before = np.hstack([own[anywhere] for own in scores])
        for k in range(len(powers)):
            parts = [
                sum_by(np.searchsorted(anywhere, own), len(anywhere), c[k]) for own, c in found
            ]
            meats.append(corrected_meat(meat, before, np.hstack(parts)))
        return meats

    def rug(self, term: Term) -> Array | None:
        if self.subjects is None:
            return None
        values = []
        for outcome, part in self.parts[term.label].items():
            margin = self.margins[outcome]
            values.append(
                margin.spec.axis_values(next(t for t in margin.terms if t.label == part.label))
            )
        return np.concatenate(values)

    def _centre(self, term: Term, curve: Curve) -> Array:
        values = self.rug(term)
        if values is None:
            return self.centres[curve.columns.start]
        samples = [self.margins[outcome].spec.sample for outcome in self.parts[term.label]]
        weights = [np.ones(len(s.time)) if s.weights is None else s.weights for s in samples]
        return basis_mean(curve.basis, values, np.concatenate(weights))

    def centred(self, term: Term, curve: Curve) -> Curve:
        """The curve with mean zero over the rows of all outcomes, so that curves can be added."""
        basis: Any = curve.basis
        if basis.over_time:
            return curve
        return replace(curve, basis=replace(basis, centre=basis.centre + self._centre(term, curve)))

    def without_data(self: JointFitType) -> JointFitType:
        smooth = [(t, c) for t in self.terms for c in t.curves if not t.over_time]
        centres = {curve.columns.start: self._centre(term, curve) for term, curve in smooth}
        margins = {outcome: fit.without_data() for outcome, fit in self.margins.items()}
        return replace(self, margins=margins, subjects=None, clusters=None, centres=centres)


def joint_fit(
    margins: dict[Any, CoxFit],
    subjects: list[Clusters],
    small_sample: bool,
    cov_type: Any,
    n_jobs: int | None,
) -> JointFit:
    jackknifed = all(fit.cov_type == "jackknife" for fit in margins.values())
    cov_type = cov_type or ("jackknife" if jackknifed else "robust")
    cov_type = one_of("cov_type", cov_type, ("robust", "jackknife"))
    if small_sample and cov_type != "robust":
        raise ValueError("small_sample corrects the sandwich; it needs cov_type='robust'.")
    ids, count = subjects[0].labels, subjects[0].count
    edf, fits = sum(fit.df_model for fit in margins.values()), list(margins.values())
    check_clusters(count, edf, cov_type)
    if cov_type == "jackknife":
        scores = [_deletions(*pair, own, n_jobs) for pair, own in zip(margins.items(), subjects)]
    else:
        for margin, own in zip(fits, subjects):
            margin.check_sandwich(own)
        scores = [fit.scores(own, small_sample) for fit, own in zip(fits, subjects)]
    estimate = _joined([fit.estimate for fit in fits], scores)
    estimate = replace(estimate, dof=count - 1 if cov_type == "jackknife" else None)
    terms, parts = _joint_terms(margins)
    keys = [(outcome, name) for outcome, fit in margins.items() for name in fit.names]
    fit = JointFit(
        estimate=estimate,
        cov=estimate.sandwich(estimate.meat),
        cov_type=cov_type,
        terms=terms,
        names=tuple(f"{outcome}:{name}" for outcome, name in keys),
        references=tuple(text for fit in margins.values() for text in fit.references),
        converged=all(fit.converged for fit in margins.values()),
        nobs=count,
        df_model=edf,
        df_resid=count - edf,
        time_name=next(iter(margins.values())).time_name,
        margins=margins,
        parts=parts,
        keys=keys,
        subjects=(ids, scores),
        small_sample=small_sample,
        clusters=subjects,
        infinite=tuple(keys.index((k, f.names[j])) for k, f in margins.items() for j in f.infinite),
        notes=tuple(dict.fromkeys(note for fit in fits for note in fit.notes)),
    )
    if cov_type == "jackknife" or not estimate.penalized.any():
        return fit
    joint, within = fit.test_meats(at_fixed_df(fit, *terms), [_joint_power, deletion_power])
    return replace(fit, estimate=replace(estimate, null_meat=joint), own_meat=within)


def _joint_power(h: Array) -> Array:
    return np.minimum(1.5 * h, 1)


def _subjects(outcome: Any, fit: CoxFit, groups: Any) -> Array:
    """The id of each row of the fit."""
    if not fit.spec.has_rows:
        raise ValueError(f"The fit of outcome {outcome!r} has had its data removed. Fit it again.")
    if groups is None and fit.groups is not None:
        return fit.groups.row_labels
    if isinstance(groups, Mapping):
        groups = groups.get(outcome)
    elif not isinstance(groups, str):
        groups = None
    if groups is None:
        raise ValueError(
            f"groups must name the subjects of outcome {outcome!r}: give a column name, or a dict "
            "with an array for each outcome."
        )
    try:
        table, name = fit.spec.read_groups(groups)
    except ValueError as error:
        raise ValueError(f"For outcome {outcome!r}, {error}") from None
    missing = np.sum(~table.complete([name]))
    if missing:
        raise ValueError(
            f"groups is missing in {rows(missing)} of outcome {outcome!r}. Drop them and fit again."
        )
    return as_series(table.columns([name])[name], "groups").to_numpy()


def by_subject(margins: Margins, groups: Any) -> list[Clusters]:
    """The rows of each outcome as clusters, whose labels are all the subjects' ids."""
    labels = [_subjects(outcome, fit, groups) for outcome, fit in margins.items()]
    position, ids = pd.factorize(np.concatenate(labels))
    positions = np.split(position, np.cumsum([len(own) for own in labels])[:-1])
    present = np.array([np.bincount(own, minlength=len(ids)) > 0 for own in positions])
    _check_shared(list(margins), present, ids)
    data = [fit.spec.data for fit in margins.values()]
    return [Clusters(p[d.order], ids, d.likelihood.weights) for p, d in zip(positions, data)]


def _deletions(outcome: Any, fit: CoxFit, subjects: Clusters, n_jobs: int | None) -> Array:
    own: Any = fit.clusters
    same = np.array_equal(own.labels, subjects.labels) and np.all(own.codes == subjects.codes)
    if same and fit.jackknifed_scores is not None:
        return fit.jackknifed_scores
    try:
        return fit.jackknife_scores(subjects, n_jobs)
    except ValueError as error:
        raise ValueError(f"For outcome {outcome!r}: {error}") from None


def _meat(scores: list[Array]) -> Array:
    upper = [[one.T @ other for other in scores[g:]] for g, one in enumerate(scores)]
    return np.block([[upper[h][g - h].T for h in range(g)] + own for g, own in enumerate(upper)])


def _joined(estimates: list[Estimate], scores: list[Array]) -> Estimate:
    params = np.concatenate([own.params for own in estimates])
    active = np.concatenate([own.active for own in estimates])
    information = block_diag(*(own.information for own in estimates))
    penalty = block_diag(*(own.penalty for own in estimates))
    return Estimate(params, information, penalty, active, _meat(scores))


def _check_shared(outcomes: list, present: Array, ids: Array) -> None:
    shared = present & (present.sum(axis=0) > 1)
    if present.sum(axis=1).min() < 2:
        raise ValueError("groups has one value in an outcome; it must identify the subjects.")
    alone = [outcome for outcome, own in zip(outcomes, shared) if not own.any()]
    if len(alone) == len(outcomes) > 1:
        examples = "; ".join(
            f"{k!r} has {listing(ids[own], 2)}" for k, own in zip(outcomes, present)
        )
        raise ValueError(
            f"No two outcomes share an id in groups ({examples}). Use the column that identifies "
            "the subject, with the same type in every outcome."
        )
    if alone and len(outcomes) > 1:
        warn(
            f"Outcome {listing(alone)} shares no id with the others, so it is taken as independent."
        )


def _joint_terms(margins: Margins) -> tuple[tuple[Term, ...], dict[str, dict[Any, Term]]]:
    """The terms over all outcomes, and each one's part in each outcome.

    Terms match if they are the same kind of function of the same variable, whatever their df.
    """
    found: dict[tuple, dict[Any, Term]] = {}
    start = 0
    for outcome, fit in margins.items():
        for term in fit.terms:
            curves = tuple(curve.in_outcome(outcome, start) for curve in term.curves)
            key = frozenset("".join(term.variable.split()).split(":")), bool(curves), term.over_time
            found.setdefault(key, {})[outcome] = replace(
                term, columns=term.columns + start, curves=curves
            )
        start += len(fit.names)
    terms, parts = [], {}
    for own in found.values():
        first, columns = next(iter(own.values())), np.concatenate([t.columns for t in own.values()])
        aliases = (*first.aliases, *(term.label for term in own.values()))
        curves = tuple(curve for term in own.values() for curve in term.curves)
        terms.append(replace(first, columns=columns, aliases=aliases, curves=curves))
        parts[first.label] = own
    return tuple(terms), parts
