"""Flexible survival regression for statsmodels."""

from . import datasets
from .cox._model import PenalizedPHReg, TVCPHReg
from .cox._results import PenalizedPHRegResults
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
    "HypothesisTest",
    "PenalizedPHReg",
    "PenalizedPHRegResults",
    "PseudoGEE",
    "PseudoGEEResults",
    "Surv",
    "TVCPHReg",
    "WLWResults",
    "bs_pen",
    "datasets",
    "poly_pen",
    "pseudo_cuminc",
    "pseudo_rmst",
    "pseudo_survival",
    "pseudo_time_lost",
    "tvc",
    "wlw",
]
