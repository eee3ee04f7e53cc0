"""The words around curves with no model."""

from ..inference._estimands import ESTIMANDS
from ._inputs import StepCurves
from ._labels import Labels
from ._table_panels import of_cause


def ylabel(curves: StepCurves, name: Labels) -> str:
    words = ESTIMANDS[curves.estimand].title
    words += of_cause(curves.cause, name) * (curves.estimand == "cuminc")
    words = name.labels.get("estimate", words)
    return words + ("" if curves.given is None else f", given {curves.given:g}")


def xlabel(curves: StepCurves, name: Labels) -> str:
    return name.labels.get(curves.clock) or name.labels.get("time", curves.time_name)
