"""New counts that a table lacks. They may be zeros, be lost, or be part of the next report."""

import numpy as np

from fem_epi.arrays import Floats, Mask
from fem_epi.errors import plural

_FEW = 5  # cases: beside a count this small, a zero is likely
_SKIPPED = 1.5  # a step this many times as long as those around it has skipped a report


def filled_new_counts(times: Floats, counts: Floats, notes: list[str]) -> tuple[Floats, Mask]:
    """New counts by series and time with none missing, and which of them must not be fitted.

    A table with no zero in it lists only the days with cases, so its gaps among small counts are zeros.
    Any other gap is interpolated, to keep the totals about right. Neither it nor the next count is fitted,
    since that one may hold the gap's cases too.
    """
    omits_zeros = not (counts == 0).any()
    filled, doubtful, zeros = np.nan_to_num(counts), np.zeros(counts.shape, bool), 0
    for row in np.flatnonzero(np.isnan(counts).any(axis=1)):
        gaps, known = (np.flatnonzero(mask) for mask in (np.isnan(counts[row]), np.isfinite(counts[row])))
        if not len(known):
            doubtful[row] = True
            continue
        values, after = np.maximum(counts[row, known], 0), np.searchsorted(known, gaps)
        beside = np.minimum(values[np.maximum(after - 1, 0)], values[np.minimum(after, len(known) - 1)])
        # Many tables start a region's rows at its first case, even if they go on to list its zeros.
        empty = (beside <= _FEW) & (omits_zeros | (after == 0))
        zeros, gaps, after = zeros + int(empty.sum()), gaps[~empty], after[~empty]
        filled[row, gaps] = np.expm1(np.interp(times[gaps], times[known], np.log1p(values), left=0, right=0))
        doubtful[row, gaps] = doubtful[row, known[after[after < len(known)]]] = True
    if zeros:
        notes.append(
            f"{zeros} new counts are not listed, beside counts of {_FEW} or fewer, and were taken as 0."
        )
    if lost := int(np.isnan(counts).sum()) - zeros:
        notes.append(f"{lost} new counts are missing. Neither they nor the next after each gap are fitted.")
    steps = np.diff(times)
    if len(steps) > 2:
        around = np.maximum(np.r_[steps[1], steps[:-1]], np.r_[steps[1:], steps[-2]])
        late = np.r_[False, steps > _SKIPPED * around] & ~(omits_zeros & (filled.max(axis=0) <= _FEW))
        if late.any():
            doubtful[:, late] = True
            notes.append(
                f"The table skips dates {plural(late.sum(), 'time')}. The counts after each skip may or "
                "may not hold the cases of those dates, and are not fitted."
            )
    return filled, doubtful
