"""A note on covariates that change over time, which stop changing at a competing event."""

import numpy as np

from ...formula._messages import listing
from ...formula.sample._sample import Sample
from ...formula.sample._subjects import Histories
from ._spec import FineGraySpec

_ROUNDING = 1e-9  # relative to a value; a smaller difference is no change


def changing_covariate_notes(spec: FineGraySpec, sample: Sample) -> tuple[str, ...]:
    """Return a note that names the covariates that change between the rows of a subject."""
    histories = _histories(sample)
    if histories is None or not np.any(np.asarray(sample.causes) > 1):
        return ()
    changing = []
    for label, coding in spec.design.codings.items():
        values = spec.rows.values[label]
        if not np.allclose(values[histories.earlier], values[histories.later], _ROUNDING, atol=0):
            changing.append(coding.expression.text)
    if not changing:
        return ()
    names = list(dict.fromkeys(changing))
    return (
        f"The value of {listing(names, len(names))} changes between a subject's rows. After a "
        "competing event it is frozen at its last value, so its ratio is biased if it would have "
        "gone on changing, and is no effect on the incidence. Use cause_specific(), or the value "
        "at a landmark, given=.",
    )


def _histories(sample: Sample) -> Histories | None:
    """Return the histories of the named subjects, or of clusters whose rows follow one another."""
    subjects = sample.clusters if sample.subjects is None else sample.subjects
    if sample.entry is None or subjects is None:
        return None
    histories = Histories.of(subjects, sample.entry, sample.time)
    rows_overlap = np.any(sample.entry[histories.later] < sample.time[histories.earlier])
    return None if rows_overlap else histories
