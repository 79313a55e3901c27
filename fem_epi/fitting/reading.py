"""A fit's tables, read and checked against its model: the evidence, and the blocks to leave out."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from fem_epi.arrays import Floats
from fem_epi.errors import InputError, suggestion, warn
from fem_epi.fitting.counts.evidence import CountEvidence
from fem_epi.fitting.detections.evidence import DetectionEvidence
from fem_epi.fitting.evidence import Evidence
from fem_epi.fitting.folds import Folds, read_folds, spatial_blocks
from fem_epi.fitting.forward import Forward
from fem_epi.fitting.observations import KEY, Observations, read_counts, region_index
from fem_epi.fitting.validation import Validation
from fem_epi.geo.counts.detections import Detections, read_detections
from fem_epi.geo.counts.reading import Counts


def read_evidence(
    source: Observations, forward: Forward, people: Floats, threshold: float, until: float
) -> tuple[Evidence, list[str]]:
    """The observations of the inhabited regions, and notes on what was untidy. Not collective.

    Counts reach a region when the share `threshold` of its `people` are cases.
    """
    ids, names, calendar = forward.weights.ids, forward.weights.names, forward.calendar
    evidence: Evidence
    if source.first_seen is None:
        counts = _inhabited(read_counts(source, ids, names, calendar, forward.regions), people, names)
        notes = counts.notes
        evidence = CountEvidence(
            rows=counts.regions,
            times=counts.times,
            totals=counts.cumulative,
            until=until,
            thresholds=threshold * people[counts.regions],
            doubtful=counts.doubtful,
        )
    else:
        index = region_index(ids, names, forward.regions)
        detections = _inhabited(read_detections(source, index, calendar, KEY), people, names)
        notes = detections.notes
        evidence = DetectionEvidence(
            rows=detections.regions,
            times=np.array([detections.record.end]),
            totals=np.full((len(detections.regions), 1), np.nan),
            until=until,
            first_seen=detections.first_seen,
            record=detections.record,
        )
    if not evidence.infected.any():
        if until == math.inf:
            raise InputError(f"{KEY} has no case in any region where the model has people. Check the domain.")
        raise InputError(f"fit.until is at time {until:g}, before any case was reported. Make it later.")
    if evidence.end <= until < math.inf:
        warn("fit.until is not before the record's end, so no later date is scored.")
    return evidence, notes


def validation_of(evidence: Evidence, folds: Any, forward: Forward) -> Validation:
    """The blocks that `folds` asks for: a number of them, or a table. Not collective."""
    weights = forward.weights
    if isinstance(folds, Mapping):
        known = [field.name for field in fields(Folds)]
        for name in sorted(folds.keys() - set(known)):
            raise InputError(f"fit.folds.{name!s:.80} is not a known key. {suggestion(str(name), known)}")
        if "file" not in folds:
            raise InputError("fit.folds.file is missing. Add it.")
        folds = Folds(**folds)
    if isinstance(folds, Folds):
        names = read_folds(folds, region_index(weights.ids, weights.names, forward.regions), evidence.rows)
    elif (count := whole_number("fit.folds", folds, 0, len(evidence.rows), " or a table of blocks")) == 1:
        raise InputError("fit.folds = 1 would leave out every region. Give 2 or more, or 0 for none.")
    else:
        blocks = spatial_blocks(weights.centres[evidence.rows], count)
        names = [str(block + 1) for block in blocks] if count else []
    validation = Validation(evidence, names)
    if names and len(np.unique(validation.blocks[evidence.infected])) < 2:
        raise InputError(
            "fit.folds: all the cases lie in one block, which cannot be left out. Use more folds."
        )
    return validation


def whole_number(key: str, value: Any, low: int, high: int, otherwise: str = "") -> int:
    """`value` as an int between the bounds, or an InputError that names `key` and what else it may be."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"{key} must be a whole number from {low} to {high}{otherwise}, not {value!r:.40}.")
    return int(value)


def _inhabited[T: (Counts, Detections)](table: T, people: Floats, names: list[str]) -> T:
    """No parameter can give cases to a region where the model has nobody."""
    kept = people[table.regions] > 1e-9 * people.max()
    if kept.all():
        return table
    if not kept.any():
        raise InputError(
            "output.regions: nobody lives in any region that was observed. Check it against the domain."
        )
    empty = [names[row] for row in table.regions[~kept]]
    note = f"{len(empty)} regions, such as {empty[0]}, hold none of the model's people, and were left out."
    return table.of_regions(kept, note)
