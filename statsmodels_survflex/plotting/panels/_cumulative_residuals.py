"""The panels of `plot_residual_test`: an observed path of residuals among simulated ones."""

from dataclasses import dataclass

from ...inference._fit import Fit
from .._inputs import CumulativeResiduals
from .._labels import Labels


@dataclass(frozen=True, kw_only=True)
class CumulativeResidualPanel:
    """The paths of one test, with the words around them."""

    paths: CumulativeResiduals
    title: str
    xlabel: str
    ylabel: str


def cumulative_residual_panel(
    fit: Fit, paths: CumulativeResiduals, labels: Labels
) -> CumulativeResidualPanel:
    """Describe a test of a term's form, along its variable, or of proportionality, along time."""
    term = labels.term(paths.term)
    if paths.test == "form":
        return CumulativeResidualPanel(
            paths=paths, title=f"Form of {term}", xlabel=term, ylabel="Cumulative residuals"
        )
    return CumulativeResidualPanel(
        paths=paths,
        title=f"Proportionality of {term}",
        xlabel=labels.time(fit),
        ylabel="Standardised score",
    )
