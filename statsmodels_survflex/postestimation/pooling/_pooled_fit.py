"""Fits to imputed tables as one frozen value: its checks, its coefficients and its tests."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from ...core._arrays import Array
from ...core.fitting._estimate import Test, critical_value
from ...core.smoothers._bases import grid
from ...formula._messages import listing, probability, warn
from ...formula.design._terms import Term
from ...inference._fit import Fit
from ...inference._hypotheses import at_fixed_df, nearest
from ...inference._intervals import Limits
from ...results._summary import Summary
from ...results._summary_tables import count, effect_cells, headings, shared_notes, test_cells
from ...storage._kinds import stored
from ...storage._wrapper import Wrapper, unwrap
from .._term_effects import effect_columns
from ._rubin import PooledValues, pooled_test, pooled_values

_SETTINGS = (
    "formula",
    "response",
    "ties",
    "estimand",
    "times",
    "link",
    "cause",
    "given",
    "censored",
    "censoring",
)


@stored("imputations")
@dataclass(frozen=True)
class Imputations:
    kind: type  # of the results
    fits: list[Any]
    labels: list

    @cached_property
    def complete_df(self) -> float:
        """The events less the coefficients, or the df of a jackknife over few clusters."""
        df = np.mean([fit.event_count - fit.estimate.edf.sum() for fit in self.fits])
        return float(max(min(df, self.fits[0].estimate.dof or np.inf), 1))

    def pooled(self, each: Limits, alpha: float) -> PooledValues:
        multiplier = critical_value(probability("alpha", alpha), self.fits[0].estimate.dof)
        return pooled_values(each, multiplier, self.complete_df, alpha)

    @cached_property
    def wild(self) -> set[str]:
        """The terms with an infinite coefficient in some imputation."""
        return {label for fit in self.fits for label in _runaway(fit)}

    def coefficients(self, alpha: float = 0.05) -> tuple[list[str], PooledValues]:
        """Those that mean the same in every fit: the intercepts, and what `effect_table` has."""
        places = [_readable(fit) for fit in self.fits]
        values = np.array(
            [[f.estimate.params[own], f.se[own]] for f, own in zip(self.fits, places)]
        )
        first = self.fits[0]
        values[..., [first.spec.design.labels[j] in self.wild for j in places[0]]] = np.nan
        each = Limits.normal(values[:, 0], values[:, 1], alpha, first.estimate.dof)
        return [first.names[j] for j in places[0]], self.pooled(each, alpha)

    def effects(self, alpha: float) -> tuple[list[str], dict[str, Array]]:
        first, (names, found) = self.fits[0], self.coefficients(alpha)
        shown = np.isin(_readable(first), effect_columns(first, alpha)[0])
        table = found.limits.columns(exp=first.is_ratio)
        table |= {"pvalue": found.pvalue, "df": found.df, "fmi": found.fmi}
        return [n for n, own in zip(names, shown) if own], {k: v[shown] for k, v in table.items()}

    def term_tests(self) -> dict[tuple[str, str], Test]:
        first, tests = self.fits[0], {}
        for terms in zip(*(fit.terms for fit in self.fits)):
            estimates = [at_fixed_df(fit, own) for fit, own in zip(self.fits, terms)]
            changes = [
                _in_basis_of(terms[0], len(first.cov), *own) for own in zip(terms, self.fits)
            ]
            for name, contrast in terms[0].hypotheses(len(first.cov)).items():
                if contrast[:, estimates[0].active].any():
                    parts = zip(self.fits, terms, estimates, (contrast @ own for own in changes))
                    effects, *matrices = map(np.array, zip(*(_moments(*own) for own in parts)))
                    metric, cov, *scales = (own.mean(axis=0) for own in matrices)
                    scaled = first.estimate.arbitrary_scale and first.estimate.is_penalized(
                        contrast
                    )
                    test = Test(np.nan, float(len(contrast)), np.nan)
                    if terms[0].label not in self.wild:
                        test = pooled_test(
                            effects, metric, cov, self.complete_df, scales if scaled else []
                        )
                    tests[terms[0].label, name] = test
        return tests


def _runaway(fit: Any) -> list[str]:
    return list(dict.fromkeys(fit.spec.design.labels[j] for j in fit.infinite))


def _readable(fit: Fit) -> Array:
    intercepts = np.setdiff1d(np.arange(len(fit.cov)), [j for t in fit.terms for j in t.columns])
    return np.union1d(intercepts, effect_columns(fit, 0.05)[0]).astype(int)


def _in_basis_of(shared: Term, size: int, term: Term, fit: Fit) -> Array:
    """The matrix that takes a fit's coefficients of a term to the nearest in the shared basis."""
    change = np.zeros((size, len(fit.cov)))
    if not term.curves:
        change[shared.columns, term.columns] = 1
    for target, curve in zip(shared.curves, term.curves):
        points = grid(target.basis)
        change[target.columns, curve.columns] = nearest(target, points, curve.basis(points))
    return change


def _moments(fit: Fit, term: Term, estimate: Any, contrast: Array) -> tuple[Array, ...]:
    """Some contrasts; and the matrices that `pooled_test` takes."""
    if not term.curves or (fit.wald_if_unpenalized and not estimate.penalized[term.columns].any()):
        return contrast @ estimate.params, *[contrast @ fit.cov @ contrast.T] * 4
    pull = contrast @ estimate.bread
    meats = estimate.meat_for(contrast), estimate.information, estimate.meat
    return contrast @ estimate.params, pull @ contrast.T, *(pull @ own @ pull.T for own in meats)


def read_imputations(results: Any) -> Imputations:
    if isinstance(results, Wrapper) or not np.iterable(results):
        raise TypeError("fits must be a list with the fit to each imputed table.")
    named = dict(results) if isinstance(results, Mapping) else dict(enumerate(results, 1))
    if len(named) < 2:
        raise ValueError(f"fits must hold two or more imputations; got {len(named)}.")
    for label, res in named.items():
        fit = unwrap(res) if isinstance(res, Wrapper) else None
        if not isinstance(fit, Fit) or not hasattr(fit, "spec"):
            raise TypeError(
                "fits must be results of PenalizedPHReg, TVCPHReg, FineGrayReg or PseudoGEE; "
                f"imputation {label!r} is a {type(res).__name__}."
            )
    labels, fits = list(named), [unwrap(res) for res in named.values()]
    kinds = [type(res) for res in named.values()]
    for label, kind, fit in zip(labels, kinds, fits):
        for (name, own), wanted in zip(
            _settings(kind, fit).items(), _settings(kinds[0], fits[0]).values()
        ):
            if own != wanted:
                remedy = "Fit one model to each imputed table, with no row left incomplete."
                raise ValueError(
                    f"The fits differ in {name}: imputation {labels[0]!r} has {wanted}, but "
                    f"imputation {label!r} has {own}. {remedy}"
                )
    _check_meanings(labels, fits)
    for label, fit in zip(labels, fits):
        if fit.infinite or not fit.converged:
            fault = f"a coefficient of {listing(_runaway(fit))} is infinite, so it is not pooled"
            fault = fault if fit.infinite else "the fit did not converge"
            warn(
                f"In imputation {label!r}, {fault}. Merge sparse levels, or simplify the model.",
                ConvergenceWarning,
            )
    return Imputations(kinds[0], fits, labels)


def _settings(kind: type, fit: Any) -> dict[str, Any]:
    found = {name: getattr(fit.spec, name, None) for name in _SETTINGS}
    found["formula"] = "".join(str(found["formula"]).split())
    found["times"], found["link"] = (
        np.asarray(found["times"]).tolist(),
        getattr(found["link"], "name", ""),
    )
    roles = {role: [e.text for e in own] for role, own in fit.spec.reader.roles.items()}
    found |= {"their weights": fit.facts.get("Weights"), "having groups": "Clusters" in fit.facts}
    found |= {"their terms": [term.label for term in fit.terms], "their arguments": roles}
    return {
        "kind": kind.__name__,
        **found,
        "the number of rows": fit.nobs,
        "cov_type": fit.cov_type,
    }


def _check_meanings(labels: list, fits: list) -> None:
    for name in fits[0].spec.design.codings:
        codings = [fit.spec.design.codings[name] for fit in fits]
        for label, own in zip(labels, codings):
            if own.levels is not None and list(own.levels) != list(codings[0].levels):
                raise ValueError(
                    f"{name} has the levels {listing(codings[0].levels, 12)} in imputation "
                    f"{labels[0]!r}, but {listing(own.levels, 12)} in imputation {label!r}. Merge "
                    "the rare levels, so that every imputation has the same."
                )
        if codings[0].width > 1 and len({own.meaning for own in codings}) > 1:
            warn(
                f"{name} has other knots in each imputation, so its pooled coefficients and test "
                "mean nothing; contrast() is right. Fix its knots, or use bs_pen()."
            )


def summary(pooled: Imputations, title: str | None, alpha: float) -> Summary:
    first, (names, table) = pooled.fits[0], pooled.effects(alpha)
    effect, fmi = first.effect_name, table.pop("fmi")
    del table["df"]
    header, *rows = effect_cells(*headings(effect), names, table, alpha)
    plain = [[*header, "FMI"], *([*row, f"{own:.2f}"] for row, own in zip(rows, fmi))]
    several = {t.label for t in first.terms if t.curves or len(t.columns) > 1}
    tests = {key: test for key, test in pooled.term_tests().items() if key[0] in several}
    varying = ("Log ", "AIC", "Effective df", "Converged")
    facts = {
        name: value
        for name, value in first.facts.items()
        if not name.startswith(varying) and all(fit.facts.get(name) == value for fit in pooled.fits)
    }
    facts |= {
        "Imputations": count(len(pooled.fits)),
        "Complete-data df": f"{pooled.complete_df:.0f}",
    }
    facts["Converged"] = "yes" if all(fit.converged for fit in pooled.fits) else "NO"
    each = [shared_notes(fit) for fit in pooled.fits]
    notes = ["FMI is the fraction of missing information."] * bool(names)
    notes += [
        note for note in each[0] if all(note in own for own in each) and " take t on " not in note
    ]
    if all(np.array_equal(fit.estimate.params, first.estimate.params) for fit in pooled.fits):
        notes.append(
            "All the fits are the same. If values were imputed, each fit must have its own copy of "
            "the table: MICEData changes one table in place."
        )
    notes += [f"{label} is infinite in some imputation." for label in sorted(pooled.wild)]
    return Summary(
        title or "Pooled over imputations", facts, [plain, test_cells("Joint tests", tests)], notes
    )
