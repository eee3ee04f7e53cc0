"""The margins as one estimate: block-diagonal information, and a sandwich across outcomes.

Block (g, h) of the meat is the sum over subjects of U_ig U_ih', their scores in the two outcomes.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from ..core._arrays import Array
from ..core.fitting._estimate import Estimate
from ..cox._data import Groups
from ..cox._fit import CoxFit
from ..formula._columns import as_series
from ..formula._curves import mean_of
from ..formula._messages import listing, rows, warn
from ..formula._terms import Curve, Term
from ..inference._fit import Fit
from ..storage._kinds import stored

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

    @property
    def index(self) -> pd.Index:
        return pd.MultiIndex.from_tuples(self.keys, names=["outcome", "name"])

    @property
    def alone(self) -> "JointFit":
        """Tests within one outcome are those of its cluster-robust fit."""
        return replace(self, estimate=replace(self.estimate, null_meat=None))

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
        return mean_of(curve.basis, values, np.concatenate(weights))

    def centred(self, term: Term, curve: Curve) -> Curve:
        """The curve with mean zero over the rows of all outcomes, so that curves can be added."""
        basis: Any = curve.basis
        if basis.over_time:
            return curve
        return replace(curve, basis=replace(basis, centre=basis.centre + self._centre(term, curve)))

    def without_data(self) -> "JointFit":
        smooth = [(t, c) for t in self.terms for c in t.curves if not t.over_time]
        centres = {curve.columns.start: self._centre(term, curve) for term, curve in smooth}
        margins = {outcome: fit.without_data() for outcome, fit in self.margins.items()}
        return replace(self, margins=margins, subjects=None, centres=centres)


def joint_fit(margins: dict[Any, CoxFit], groups: Any, small_sample: bool) -> JointFit:
    estimate, ids, scores = _joint_estimate(margins, groups, small_sample)
    (terms, parts), edf = _joint_terms(margins), float(estimate.edf.sum())
    if len(ids) <= edf:
        warn(
            f"groups has {len(ids)} subjects for {edf:.3g} degrees of freedom, too few for joint "
            "tests."
        )
    keys = [(outcome, name) for outcome, fit in margins.items() for name in fit.names]
    return JointFit(
        estimate=estimate,
        cov=estimate.sandwich(estimate.meat),
        cov_type="robust",
        terms=terms,
        names=tuple(f"{outcome}:{name}" for outcome, name in keys),
        references=tuple(text for fit in margins.values() for text in fit.references),
        converged=all(fit.converged for fit in margins.values()),
        nobs=len(ids),
        df_model=edf,
        df_resid=len(ids) - edf,
        time_name=next(iter(margins.values())).time_name,
        margins=margins,
        parts=parts,
        keys=keys,
        subjects=(ids, scores),
        small_sample=small_sample,
    )


def _subjects(outcome: Any, fit: CoxFit, groups: Any) -> Array:
    """The id of each row of the fit."""
    if not fit.spec.kept:
        raise ValueError(f"The fit of outcome {outcome!r} has had its data removed. Fit it again.")
    if groups is None and fit.groups is not None:
        return np.asarray(fit.group_labels)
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


def _joint_estimate(
    margins: Margins, groups: Any, small_sample: bool
) -> tuple[Estimate, Array, list[Array]]:
    """The estimate, the subjects' ids, and their scores in each outcome, zero where absent."""
    labels = [_subjects(outcome, fit, groups) for outcome, fit in margins.items()]
    position, ids = pd.factorize(np.concatenate(labels))
    positions = np.split(position, np.cumsum([len(own) for own in labels])[:-1])
    counts = np.array([np.bincount(own, minlength=len(ids)) for own in positions])  # of rows
    _check_shared(list(margins), counts > 0, ids)
    estimates = [fit.estimate for fit in margins.values()]
    scores = []
    for fit, own in zip(margins.values(), positions):
        subjects = Groups(own[fit.spec.data.order], ids)
        scores.append(fit.spec.data.group_scores(fit.estimate, subjects, small_sample))
    upper = [[one.T @ other for other in scores[g:]] for g, one in enumerate(scores)]
    meat = np.block([[upper[h][g - h].T for h in range(g)] + own for g, own in enumerate(upper)])
    information = block_diag(*(own.information for own in estimates))
    null_meat = None
    weights = (fit.spec.sample.weights for fit in margins.values())
    if not small_sample and counts.max() == 1 and all(w is None or np.all(w == 1) for w in weights):
        # Within an outcome the model gives the score's variance, with less noise than the sandwich.
        owner = np.repeat(np.arange(len(margins)), [len(own.params) for own in estimates])
        null_meat = np.where(owner[:, None] == owner, information, meat)
    params = np.concatenate([own.params for own in estimates])
    active = np.concatenate([own.active for own in estimates])
    penalty = block_diag(*(own.penalty for own in estimates))
    estimate = Estimate(params, information, penalty, active, meat, null_meat)
    return estimate, ids, scores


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
