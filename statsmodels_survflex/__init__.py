"""Flexible survival regression for statsmodels."""

from . import datasets
from .competing._cause_specific import cause_specific
from .competing._cause_specific_results import CauseSpecificResults
from .competing._fine_gray import FineGrayReg
from .competing._fine_gray_results import FineGrayResults
from .cox._model import PenalizedPHReg, TVCPHReg
from .cox._results import PenalizedPHRegResults
from .curves._survfit import SurvfitResults, survfit
from .formula._specials import Surv, bs_pen, poly_pen, tvc
from .inference._hypotheses import HypothesisTest
from .pooling._results import PooledResults, pool
from .pseudo._model import PseudoGEE
from .pseudo._results import PseudoGEEResults
from .pseudo._values import pseudo_cuminc, pseudo_rmst, pseudo_survival, pseudo_time_lost
from .storage import _format1
from .validation._results import ValidationResults, validate_risks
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
    "PooledResults",
    "PseudoGEE",
    "PseudoGEEResults",
    "Surv",
    "SurvfitResults",
    "TVCPHReg",
    "ValidationResults",
    "WLWResults",
    "bs_pen",
    "cause_specific",
    "datasets",
    "poly_pen",
    "pool",
    "pseudo_cuminc",
    "pseudo_rmst",
    "pseudo_survival",
    "pseudo_time_lost",
    "survfit",
    "tvc",
    "validate_risks",
    "wlw",
]
