"""Format 1: a pickle of the package's private classes under the names that they then had.

`install` makes each of those names resolve, if only to a bag of attributes. When pickle reaches a
model or a fit, `upgraded` turns its bags into today's values, by the kinds' names in the format.
"""

import contextlib
import pickle
import sys
import types
from collections.abc import Callable
from typing import Any

from ._kinds import NAMED, from_older_format

_PACKAGE = __name__.partition(".")[0]
# The kind that has each old class's fields; None for those that are converted below, or dropped.
_CLASSES = {
    "core._baseline.Baseline": "baseline",
    "core._bases.CovariateBasis": "covariate basis",
    "core._bases.Layout": "layout",
    "core._bases.PerTimeBasis": "per-time basis",
    "core._bases.TimeBasis": "time basis",
    "core._estimate.Estimate": "estimate",
    "core._likelihood.PartialLikelihood": None,
    "core._pseudosplines.Pseudospline": "pseudospline",
    "core._risk_sets.Slots": "slots",
    "core._smoothing.Penalty": "penalty",
    "core._solver.Derivatives": None,
    "core._solver.Solution": None,
    "core._splines.Spline": "spline",
    "cox._data.CoxData": None,
    "cox._data.Groups": "groups",
    "cox._prediction.Predictor": None,
    "formula._design.Block": "block",
    "formula._design.Design": "design",
    "formula._design._Deferred": "deferred",
    "formula._expression.Constant": None,
    "formula._expression.Expression": "expression",
    "formula._expression.Transform": "transform",
    "formula._factors.Coding": "coding",
    "formula._new_rows.Reader": "reader",
    "formula._parse.Factor": "factor",
    "formula._parse.Formula": "formula",
    "formula._sample.Sample": "sample",
    "formula._table.Table": "table",
    "formula._terms.Curve": "curve",
    "formula._terms.Term": "term",
    "inference._storage.Removed": None,
    "pseudo._links.MeanLink": "link",
}
# What still exists, by its name in the format.
_KEPT = {
    "cox._inherited._step": "step function",
    "cox._model.PenalizedPHReg": "PenalizedPHReg",
    "cox._model.TVCPHReg": "TVCPHReg",
    "cox._results.PenalizedPHRegResults": "PenalizedPHRegResults",
    "formula._specials.Response": "outcome",
    "formula._specials._UnpenalizedPseudospline": "unpenalized pseudospline",
    "formula._specials._UnpenalizedSpline": "unpenalized spline",
    "formula._specials.bs_pen": "bs_pen",
    "formula._specials.poly_pen": "poly_pen",
    "inference._hypotheses.HypothesisTest": "HypothesisTest",
    "inference._summary.Summary": "summary",
    "pseudo._correlation._distance": "distance",
    "pseudo._links._LogMinusLog": "log-log link",
    "pseudo._model.PseudoGEE": "PseudoGEE",
    "pseudo._results.PseudoGEEResults": "PseudoGEEResults",
    "wlw._results.WLWResults": "WLWResults",
}
_OLD_NAMES: dict[Any, str] = {}  # by the class that stands there today


class _Bag:
    def __init__(self, *fields: Any) -> None:
        pass

    def __setstate__(self, state: Any) -> None:
        vars(self).update(state if isinstance(state, dict) else {"state": state})


def install() -> None:
    """Call once all of the package is imported."""
    for path in [*_CLASSES, *_KEPT]:
        home, _, name = f"{_PACKAGE}.{path}".rpartition(".")
        found = vars(sys.modules.setdefault(home, types.ModuleType(home)))
        if path in _KEPT:
            found.setdefault(name, NAMED[_KEPT[path]])
        else:
            _OLD_NAMES[found.setdefault(name, type(name, (_Bag,), {}))] = path


def _make(kind: str, /, **fields: Any) -> Any:
    return from_older_format(kind, fields)


def _converted(old: Any, seen: dict[int, Any]) -> Any:
    if type(old) in (list, tuple):
        return type(old)(_converted(part, seen) for part in old)
    if type(old) is dict:
        return {key: _converted(part, seen) for key, part in old.items()}
    path = _OLD_NAMES.get(type(old))
    if path is None:
        return old
    if id(old) not in seen:
        fields, kind = _converted(vars(old), seen), _CLASSES[path]
        fields.pop("bread", None)  # an estimate's cache
        if path.endswith("Constant"):
            text, pickled = fields["state"]
            seen[id(old)] = _make("captured", text=text, pickled=pickled)
            with contextlib.suppress(Exception):  # it may be defined later
                seen[id(old)] = _make("captured", text=text, value=pickle.loads(pickled))
        elif path.endswith("Removed"):
            seen[id(old)] = None
        else:
            seen[id(old)] = _make(kind, **fields) if kind else types.SimpleNamespace(**fields)
    return seen[id(old)]


def upgraded(owner: type, state: dict[str, Any], unwrap: Callable) -> tuple[Any, dict[str, Any]]:
    """The value of a model or a fit, and the attributes to set beside it."""
    old = _converted(state, {})

    def take(names: str) -> dict[str, Any]:
        return {name.lstrip("_"): old.pop(name) for name in names.split()}

    if "_reader" in old:
        value = _model(take, issubclass(owner, NAMED["PseudoGEE"]))
    else:
        shared = take("_estimate _cov _terms _names _references _time_name converged nobs")
        shared |= {"names": tuple(shared["names"]), "references": tuple(shared["references"])}
        shared |= take("df_model df_resid")
        if "_margins" in old:
            value = _joint_fit(take, shared, unwrap)
        else:
            shared |= take("cov_type _labelled _facts") | {"spec": unwrap(old["model"])}
            value = _pseudo_fit(take, shared) if "_covs" in old else _cox_fit(take, shared)
    return value, old


def _model(take: Callable, pseudo: bool) -> Any:
    rows, shared = take("_formula _sample _values"), take("_reader _response _labelled missing")
    shared |= take("formula nobs")
    shared["kept"] = None if rows["sample"] is None else _make("rows", **rows)
    take("_design df_model df_resid")
    if not pseudo:
        take("_cox")
        return _make("cox model", **shared, **take("ties"))
    take("_groups")
    own = take("estimand times _link _pseudo _cov_struct _cause _censoring num_group")
    return _make("pseudo model", **shared, **own)


def _cox_fit(take: Callable, shared: dict[str, Any]) -> Any:
    take("covariance_type aic bic")
    solution, predictor = take("_solution _stored_predictor").values()
    if predictor is not None:
        del predictor.cov
        predictor = _make("predictor", **vars(predictor))
    own = take("_groups _small_sample _criterion _events _sampling_weights")
    return _make("cox fit", **shared, **own, llf=float(solution.at.value), kept=predictor)


def _pseudo_fit(take: Callable, shared: dict[str, Any]) -> Any:
    own = take("_covs cov_struct scale _is_ratio _effect_name")
    return _make("pseudo fit", **shared, **own)


def _joint_fit(take: Callable, shared: dict[str, Any], unwrap: Callable) -> Any:
    take("_given")
    own = take("_margins _subjects _parts _keys _small_sample _centres")
    own["margins"] = {outcome: unwrap(res) for outcome, res in own["margins"].items()}
    return _make("joint fit", **shared, **own, cov_type="robust")
