"""The results of cause-specific fits, with the absolute risks that they give together."""

from __future__ import annotations

from ...formula._messages import listing
from ...results._members import members
from ...results._predictions import PredictionResults
from ...storage._kinds import stored
from ..wlw._results import WLWResults
from ._fit import CauseSpecificFit

_REFUSED = {
    "predict_quantile": "Use predict_survival() or predict_cuminc().",
    "predict_estimand": "Use predict_cuminc(), or another of the predict_ methods.",
}


@stored("CauseSpecificResults")
@members(refused=_REFUSED)
class CauseSpecificResults(WLWResults, PredictionResults):
    """The fits from `cause_specific`: a `WLWResults` whose outcomes are the causes.

    A fit among `margins` takes the other causes as censoring, so its own `predict_survival` is
    no one's chance. The methods here join all the causes.
    """

    _value: CauseSpecificFit

    def __repr__(self) -> str:
        return f"<CauseSpecificResults: causes {listing(self._value.margins)}; see summary()>"
