"""The exact jackknife of the Aalen-Johansen estimator, from one sort and a few running sums.

Tied rows may be taken one at a time, events first, without changing the estimator. Row k then has
Y_k at risk and d_k events. If they are of the cause, it adds the mass m_k = S_{k-1} d_k / Y_k to
the cumulative incidence, where S is the product-limit curve of all events.

The suffix (-i) marks an estimate without one subject of row i. Leaving that subject out lowers Y_k
by one for k <= i, and changes no later Y_k. With n subjects, the pseudo-observation of an estimate
T is T - (n - 1) (T(-i) - T).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arrays import Array, blocks
from ..risk_sets._times import count_up_to, count_up_to_exactly, find_near_ties, time_order
from ._product_limit import ProductLimit

# Blocks of sorted rows are sized for this many arrays to be in the cache at once.
_ARRAYS_PER_BLOCK = 4


@dataclass(frozen=True)
class Jackknife:
    """Estimates at some times, with their pseudo-observations."""

    estimate: Array  # (times,)
    pseudo: Array  # (times, rows)


class _SortedRows(NamedTuple):
    """The rows in order of time, with events first among ties."""

    order: Array
    time: Array  # times that differ only by rounding are made equal
    given_time: Array  # the sorted times as they were given
    censored: Array


class _LeaveOneOutRatios(NamedTuple):
    """How S and the masses change when a subject i who is still at risk is left out.

    The first two have an entry before each step k of the curve, and one after the last step.
    """

    log_survival_ratio: Array  # log(S(-i) / S)
    survival_change: Array  # S(-i) / S - 1
    mass_gain: Array  # m_k(-i) / m_k - 1 is survival_change + mass_gain


class _Block(NamedTuple):
    """A cache-sized block of the sorted rows.

    `survival` and `survival_change` have an entry before each row, and one after the last row.
    """

    positions: slice  # among the sorted rows
    rows: Array  # in the caller's order
    events: Array
    at_risk: Array
    survival: Array
    survival_change: Array  # this and the next are as in _LeaveOneOutRatios
    mass_gain: Array
    change_after_exit: Array  # S(-i) / S - 1 after row i itself

    def locate(self, rows_reached: Array) -> tuple[Array, Array]:
        """Return which times fall in this block, and how many of its rows each of those reaches."""
        in_block = (rows_reached > self.positions.start) & (rows_reached <= self.positions.stop)
        return in_block, rows_reached[in_block] - self.positions.start


class _LeaveOneOut(NamedTuple):
    """The estimates T, and the changes T(-i) - T in a form that needs little memory.

    All the rows that are still at risk at a time share one change. For the rows that have left, it
    is the product `time_factors @ row_factors`.
    """

    estimate: Array  # (times,)
    change_if_at_risk: Array  # (times,)
    time_factors: Array  # (times, factors)
    row_factors: Array  # (factors, rows)


def jackknife(
    time: Array, status: Array, weights: Array | None, times: Array, lost: bool
) -> Jackknife:
    """Return the exact jackknife of the cumulative incidence at `times`.

    `status` is 1 for the cause, 0 for a censored row, and greater for a competing event. `weights`
    are frequencies. If `lost`, the estimate is the time lost, the integral of the incidence.
    """
    order, sorted_time, given_time, censored = _sort_rows(time, status)
    rows_reached = count_up_to(sorted_time, times)
    n_subjects = len(time) if weights is None else weights.sum()
    row_blocks = _row_blocks(order[: rows_reached.max()], ~censored, weights, n_subjects)

    has_one_cause = status.dtype == bool
    stays_above_zero = rows_reached.max() < len(time) or censored[-1]
    if has_one_cause and stays_above_zero and not lost:
        changes = _kaplan_meier_changes(row_blocks, rows_reached, len(time))
    else:
        horizons = times if lost else None
        changes = _aalen_johansen_changes(row_blocks, rows_reached, status, sorted_time, horizons)

    # No time is negative, so -1 says that no row has left.
    last_exit = np.where(rows_reached > 0, given_time[rows_reached - 1], -1.0)
    return Jackknife(changes.estimate, _pseudo_observations(changes, time, last_exit, n_subjects))


def _sort_rows(time: Array, status: Array) -> _SortedRows:
    """Sort the rows, taking times that differ only by rounding as tied."""
    order, sorted_time, censored = time_order(time, status == 0)
    near_ties, merged_time = find_near_ties(sorted_time)
    given_time = sorted_time.copy() if len(near_ties) else sorted_time
    # Events must come first among the new ties too.
    events_first = near_ties[np.lexsort([censored[near_ties], merged_time])]
    order[near_ties] = order[events_first]
    censored[near_ties] = censored[events_first]
    sorted_time[near_ties] = merged_time
    return _SortedRows(order, sorted_time, given_time, censored)


def _pseudo_observations(
    changes: _LeaveOneOut, time: Array, last_exit: Array, n_subjects: float
) -> Array:
    """Return T - (n - 1) (T(-i) - T) for each time and row.

    At each time, the rows that have left are those whose `time` is at most its `last_exit`.
    """
    n_times = len(last_exit)
    time_factors = (1 - n_subjects) * changes.time_factors
    shift_if_at_risk = (1 - n_subjects) * changes.change_if_at_risk[:, None]
    pseudo_if_at_risk = shift_if_at_risk + changes.estimate[:, None]
    pseudo = np.empty((n_times, len(time)))
    for rows in blocks(len(time), n_times):
        extra_if_left = np.dot(time_factors, changes.row_factors[:, rows])
        extra_if_left -= shift_if_at_risk
        # On rows in no order, multiplying by a mask is much faster than np.where.
        extra_if_left *= time[rows] <= last_exit[:, None]
        np.add(extra_if_left, pseudo_if_at_risk, out=pseudo[:, rows])
    return pseudo


def _leave_one_out_ratios(at_risk: Array, events: Array, start: Array) -> _LeaveOneOutRatios:
    """Return the ratios over some steps of the curve, given log(S(-i) / S) at their `start`."""
    others_at_risk = np.maximum(at_risk - 1, 1)
    # n multiplies any rounding error in the ratio of the curves, so stay on the log scale.
    with np.errstate(divide="ignore"):
        log_steps = np.log1p(
            -np.minimum(events / (others_at_risk * np.maximum(at_risk - events, 1)), 1)
        )
    log_survival_ratio = np.cumsum(np.concatenate([start, log_steps]))
    survival_change = np.expm1(log_survival_ratio)
    mass_gain = (survival_change[:-1] + 1) / others_at_risk
    return _LeaveOneOutRatios(log_survival_ratio, survival_change, mass_gain)


def _row_blocks(
    order: Array, failed: Array, weights: Array | None, n_subjects: float
) -> Iterator[_Block]:
    """Yield the sorted rows in blocks, carrying the running products from each to the next."""
    still_at_risk = n_subjects
    survival = np.ones(1)
    log_survival_ratio = np.zeros(1)
    for positions in blocks(len(order), _ARRAYS_PER_BLOCK):
        rows = order[positions]
        has_event = failed[positions]
        if weights is None:
            frequency = np.ones(len(rows))
            at_risk = still_at_risk - np.arange(len(rows), dtype=float)
        else:
            frequency = weights[rows]
            at_risk = still_at_risk - (np.cumsum(frequency) - frequency)
        still_at_risk = at_risk[-1] - frequency[-1]
        events = frequency * has_event
        survival = np.cumprod(np.concatenate([survival[-1:], (at_risk - events) / at_risk]))
        log_survival_ratio, survival_change, mass_gain = _leave_one_out_ratios(
            at_risk, events, start=log_survival_ratio[-1:]
        )
        yield _Block(
            positions=positions,
            rows=rows,
            events=events,
            at_risk=at_risk,
            survival=survival,
            survival_change=survival_change,
            mass_gain=mass_gain,
            change_after_exit=survival_change[:-1] + mass_gain * has_event,
        )


def _kaplan_meier_changes(
    row_blocks: Iterator[_Block], rows_reached: Array, n_rows: int
) -> _LeaveOneOut:
    """Return the changes in 1 - S, for one cause and a curve that stays above zero.

    Leaving a row out then only rescales S.
    """
    survival = np.ones(len(rows_reached))
    survival_change = np.zeros(len(rows_reached))
    change_after_exit = np.zeros(n_rows)
    for block in row_blocks:
        in_block, n_reached = block.locate(rows_reached)
        survival[in_block] = block.survival[n_reached]
        survival_change[in_block] = block.survival_change[n_reached]
        change_after_exit[block.rows] = block.change_after_exit
    return _LeaveOneOut(
        estimate=1 - survival,
        change_if_at_risk=-survival * survival_change,
        time_factors=-survival[:, None],
        row_factors=change_after_exit[None],
    )


def _aalen_johansen_changes(
    row_blocks: Iterator[_Block],
    rows_reached: Array,
    status: Array,
    sorted_time: Array,
    horizons: Array | None,
) -> _LeaveOneOut:
    """Return the changes in the incidence F or, given `horizons`, in its integral up to them.

    F is the sum of the masses, and its integral up to t is t F - sum_k m_k t_k. So each estimate
    combines one or two moments of the masses: sum_k m_k, and sum_k m_k t_k.
    """
    n_times = len(rows_reached)
    if horizons is None:
        moment_coefficients = np.ones((n_times, 1))
    else:
        moment_coefficients = np.column_stack([horizons, -np.ones(n_times)])
    n_moments = moment_coefficients.shape[1]

    # The first factor multiplies the estimate, and each other one a moment's coefficient.
    row_factors = np.zeros((1 + n_moments, len(status)))
    # The first axis holds the moments, and then their changes if a later row is left out.
    running = np.zeros((2, n_moments, 1))
    at_times = np.zeros((2, n_moments, n_times))
    for block in row_blocks:
        survival_if_cause = block.survival[:-1] * (status[block.rows] == 1)
        if horizons is None:
            numerators = np.array([survival_if_cause])
        else:
            numerators = np.array(
                [survival_if_cause, survival_if_cause * sorted_time[block.positions]]
            )
        mass = numerators * block.events / block.at_risk  # (moments, rows of the block)
        mass_change = mass * (block.survival_change[:-1] + block.mass_gain)
        running = np.cumsum([mass, mass_change], axis=2) + running[:, :, -1:]
        moments, moment_changes = running

        # Leaving out row i changes the masses before it and its own. It also rescales all later
        # ones, which add up to the estimate less the moments so far.
        change_at_row = numerators * block.mass_gain * (block.events - 1) - mass
        offsets = moment_changes - mass_change + change_at_row - block.change_after_exit * moments
        row_factors[0][block.rows] = block.change_after_exit
        for factor, offset in zip(row_factors[1:], offsets):
            factor[block.rows] = offset

        in_block, n_reached = block.locate(rows_reached)
        at_times[:, :, in_block] = running[:, :, n_reached - 1]
    estimate, change_if_at_risk = (at_times * moment_coefficients.T).sum(axis=1)
    time_factors = np.column_stack([estimate, moment_coefficients])
    return _LeaveOneOut(estimate, change_if_at_risk, time_factors, row_factors)


def jackknife_mean_count(
    curve: ProductLimit, subject: Array, last_rows: Array, n_subjects: float, times: Array
) -> Array:
    """Return the exact pseudo-observations of a mean count: (times, subjects).

    All subjects must be followed from the start. `subject` numbers the subject of each row,
    `last_rows` has each subject's last row, and `n_subjects` is the sum of their frequencies.

    Leaving a subject out changes the masses while it is at risk, takes its own events from them,
    and rescales all those that come after its exit.
    """
    _, survival_change, mass_gain = _leave_one_out_ratios(curve.at_risk, curve.deaths, np.zeros(1))
    change_if_at_risk = np.r_[0, np.cumsum(curve.mass * (survival_change[:-1] + mass_gain))]

    n_times_at_risk = count_up_to_exactly(curve.times, curve.time[last_rows])
    change_after_exit = np.where(
        curve.ends[last_rows],
        (survival_change[:-1] + mass_gain)[n_times_at_risk - 1],
        survival_change[n_times_at_risk],
    )
    mean_at_exit = curve.curve[n_times_at_risk]

    event_rows = np.flatnonzero(curve.counted)
    event_time_index = curve.spans.last[event_rows] - 1
    mass_of_event = (curve.survival[:-1] * mass_gain)[event_time_index]

    pseudo = np.empty((len(times), len(last_rows)))
    for j, n_reached in enumerate(count_up_to(curve.times, times)):
        estimate = curve.curve[n_reached]
        n_events = np.searchsorted(event_time_index, n_reached)
        change = change_if_at_risk[np.minimum(n_times_at_risk, n_reached)]
        change += change_after_exit * np.maximum(estimate - mean_at_exit, 0)
        change -= np.bincount(
            subject[event_rows[:n_events]],
            weights=mass_of_event[:n_events],
            minlength=len(last_rows),
        )
        pseudo[j] = estimate - (n_subjects - 1) * change
    return pseudo
