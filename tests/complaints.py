"""For inputs that must give the right number, or a warning or error that names the cause.

A message is matched by what it names, not by its wording. Where a test asks for a warning, a
ValueError does as well, and the test first checks that ordinary data draw no complaint.
"""

import io
import re
import warnings

import pandas as pd

import statsmodels_survflex as sf

load = sf.datasets.load


def cox(formula, data, weights=None, **options):
    return sf.PenalizedPHReg.from_formula(formula, data, weights=weights).fit(**options)


def pseudo(formula, data, estimand, times, **options):
    return sf.PseudoGEE.from_formula(formula, data, estimand, times, **options).fit()


def outcome(call):
    """The call's result, or None if it is refused, and all that it warned or refused with."""
    result, refusal = None, []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = call()
        except ValueError as error:
            refusal = [str(error)]
    said = [str(w.message) for w in caught if issubclass(w.category, UserWarning)]
    return result, said + refusal


def quiet(call):
    """The result of a call that must neither warn nor be refused."""
    result, said = outcome(call)
    assert not said, f"ordinary data drew a complaint: {said}"
    return result


def complaint(call, *patterns):
    """The warning or refusal that matches all the patterns."""
    said = outcome(call)[1]
    found = [text for text in said if all(re.search(pattern, text) for pattern in patterns)]
    assert found, f"no message names {patterns}; got {said}"
    return found[0]


def regardless(call):
    """The result of a call that may warn."""
    result, said = outcome(call)
    assert result is not None, said
    return result


def read(text):
    return pd.read_csv(io.StringIO(text))


def drawn(ax):
    """The points of each line that is drawn in the data's coordinates."""
    return [line.get_xydata() for line in ax.lines if line.get_transform() == ax.transData]
