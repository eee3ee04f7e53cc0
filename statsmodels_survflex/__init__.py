"""Flexible survival regression for statsmodels."""

from . import datasets
from .competing._cause_specific import CauseSpecificResults, cause_specific
from .competing._fine_gray import FineGrayReg
from .competing._fine_gray_results import FineGrayResults
from .cox._model import PenalizedPHReg, TVCPHReg
from .cox._results import PenalizedPHRegResults
from .curves._survfit import SurvfitResults, survfit
from .formula._specials import Surv, bs_pen, poly_pen, tvc
from .inference._hypotheses import HypothesisTest
from .pseudo._model import PseudoGEE
from .pseudo._results import PseudoGEEResults
from .pseudo._values import pseudo_cuminc, pseudo_rmst, pseudo_survival, pseudo_time_lost
from .storage import _format1
from .wlw._long import wlw
from .wlw._results import WLWResults

_format1.install()

__version__ = "0.1.0"
__all__ = [
    "CauseSpecificResults",
    "FineGrayReg",
    "FineGrayResults",
    "HypothesisTest",
    "PenalizedPHReg",
    "PenalizedPHRegResults",
    "PseudoGEE",
    "PseudoGEEResults",
    "Surv",
    "SurvfitResults",
    "TVCPHReg",
    "WLWResults",
    "bs_pen",
    "cause_specific",
    "datasets",
    "poly_pen",
    "pseudo_cuminc",
    "pseudo_rmst",
    "pseudo_survival",
    "pseudo_time_lost",
    "survfit",
    "tvc",
    "wlw",
]
