"""Flexible survival regression for statsmodels."""

from . import datasets
from .cox._model import PenalizedPHReg, TVCPHReg
from .cox._results import PenalizedPHRegResults
from .formula._specials import Surv, bs_pen, poly_pen, tvc
