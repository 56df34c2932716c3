"""Time slots that double in length."""

import numpy as np
from numpy.testing import assert_array_equal

from harmonicd.common.running_ranges import RunningRanges
from harmonicd.common.time_slots import SlotExtremes, TimeSlots


def test_every_table_merges_its_rows_when_the_slots_double():
    slots = TimeSlots(4, slot_s=1.0, start_s=10.0)
    sums, highest = slots.new_table(np.add, (2,), complex), slots.new_table(np.fmax)
    marked = slots.new_table(np.logical_or, dtype=bool)
    sums[:], highest[:3], marked[3] = 1j, [5, 7, 2], True
    assert (slots.index(13.9), slots.slot_s) == (3, 1)
    assert (slots.index(14.0), slots.slot_s) == (2, 2)
    assert_array_equal(sums[:, 0], [2j, 2j, 0, 0])
    assert_array_equal(highest, [7, 2, np.nan, np.nan])
    assert_array_equal(marked, [False, True, False, False])
    assert_array_equal(slots.middles_s, [11, 13, 15, 17])
    slots.extend_to(16.0, spare_slots=1)
    assert slots.slot_s == 4


def test_one_outlier_stays_visible_in_a_long_run():
    extremes, values = SlotExtremes(TimeSlots(8, slot_s=0.2)), np.ones(1000)
    values[300] = 9
    for first in range(0, 1000, 100):
        batch = values[first : first + 100]
        extremes.add(np.arange(first, first + 100), batch, batch)
    times_s, line = extremes.line()
    assert_array_equal(line, [1, 1, 1, 9, 1, 1, 1, 1, 1, 1])
    assert times_s[3] == 1.5 * 204.8


def test_running_ranges_keep_their_means_when_the_slots_double():
    slots = TimeSlots(2, slot_s=1.0)
    ranges = RunningRanges(slots, np.array([1.0, 2.0]))
    for time_s, value in enumerate([1.0, 7.0, 3.0]):
        ranges.add(slots.index(time_s), np.full(2, value))
    assert_array_equal(ranges.range(0, slice(None)), [[1, 1], [4, 5], [7, 7]])
