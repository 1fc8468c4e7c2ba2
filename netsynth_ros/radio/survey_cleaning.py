"""Turn a survey's raw measurements into links: find placeholders, and merge repeated samples."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from netsynth_ros.model.errors import InputError
from netsynth_ros.model.formatting import format_count, format_ids
from netsynth_ros.model.grid import Array
from netsynth_ros.model.survey import Survey


@dataclass(frozen=True)
class CleaningParameters:
    """What counts as a reading, and as one link."""

    # No receiver reports a signal outside these limits, in dBm. LoRa hears down to -148.
    rssi_limits: tuple[float, float] = (-149, -2)
    # Placeholders take few values. With this many above the limit, the unit may be another.
    max_placeholder_values: int = 5
    # A weak value is a placeholder if it piles up among the values within this many dB of it,
    pile_window: float = 5.0
    # of which a real value has at most this share, even from a radio that reports in steps,
    pile_share: float = 0.4
    # so far that chance would do so less often than this.
    pile_significance: float = 1e-3
    # Samples are of one link if their ends round to the same multiples of this, in metres.
    place_size: float = 0.05


PARAMETERS = CleaningParameters()


def clean_survey(survey: Survey, sensitivity: float) -> tuple[Survey, list[str]]:
    """Return a survey with one row for each link, and notes on the placeholders that it had.

    Raises:
        InputError: If the signal strengths are not in dBm.
    """
    link_indices = _link_indices(survey)
    is_placeholder = _impossible(survey.rssi)
    possible = np.where(is_placeholder, np.nan, survey.rssi)
    is_placeholder |= np.isin(possible, _piled_values(possible, link_indices, sensitivity))
    notes = []
    if is_placeholder.any():
        values = format_ids([f"{value:g}" for value in np.unique(survey.rssi[is_placeholder])])
        count = format_count(int(is_placeholder.sum()), "value")
        notes.append(f"{count} of {values} taken as a placeholder for not heard")
    survey = survey._replace(rssi=np.where(is_placeholder, np.nan, survey.rssi))
    return _merge_samples(survey, link_indices), notes


def _impossible(rssi: Array) -> Array:
    """Mark the values that cannot be readings in dBm."""
    low, high = PARAMETERS.rssi_limits
    impossible = (rssi < low) | (rssi > high)
    values = np.unique(rssi[impossible])
    possible_values = np.unique(rssi[~impossible & ~np.isnan(rssi)])
    if len(values) > max(PARAMETERS.max_placeholder_values, len(possible_values)):
        raise InputError(
            f"the survey's rssi runs from {values[0]:g} to {values[-1]:g}, so it is not dBm, "
            f"which lie between {low:g} and {high:g}"
        )
    return impossible


def _piled_values(rssi: Array, link_indices: Array, sensitivity: float) -> Array:
    """Return the values, such as -100, that far more links have than the values around them.

    A value qualifies only if it is the weakest, or too weak for a link. The weakest is included
    because some loggers write their floor, which may lie above the sensitivity.
    """
    from scipy import special  # This is slow to import.

    heard = ~np.isnan(rssi)
    # A link counts once for each value, however often it was sampled.
    pairs = np.unique(np.column_stack([rssi, link_indices])[heard], axis=0)
    values, counts = np.unique(pairs[:, 0], return_counts=True)
    totals = np.append(0, counts.cumsum())
    first = np.searchsorted(values, values - PARAMETERS.pile_window)
    last = np.searchsorted(values, values + PARAMETERS.pile_window, "right")
    chances = special.bdtrc(counts - 1, totals[last] - totals[first], PARAMETERS.pile_share)
    is_weak = (values <= sensitivity) | (np.arange(len(values)) == 0)
    return values[is_weak & (chances < PARAMETERS.pile_significance)]


def _link_indices(survey: Survey) -> Array:
    """Number the links in the order of their first samples, and return each sample's number."""
    places = np.round(survey.ends.reshape(-1, 4) / PARAMETERS.place_size)
    numbers: dict[tuple[object, ...], int] = {}
    keys = zip(survey.anchors.tolist(), *places.T.tolist())
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def _merge_samples(survey: Survey, link_indices: Array) -> Survey:
    """Give each link the median of its samples, among which those not heard rank lowest."""
    order = np.lexsort((np.nan_to_num(survey.rssi, nan=-np.inf), link_indices))
    counts = np.bincount(link_indices)
    starts = counts.cumsum() - counts
    lower, upper = (survey.select(order[starts + (counts - odd) // 2]) for odd in (1, 0))
    # A link that was heard in just half of its samples has the weakest of those.
    medians = np.where(np.isnan(lower.rssi), upper.rssi, (lower.rssi + upper.rssi) / 2)
    return upper._replace(rssi=medians)
