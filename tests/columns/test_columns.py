import copy
import csv
import json
import pickle

import msgspec
import numpy as np
import pytest

import harmonicd
from harmonicd.client import Aggregate, Message, Window
from harmonicd.columns.lookahead import WindowInBlock, looking_ahead
from harmonicd.columns.stream import in_blocks
from harmonicd.columns.typed import decoded
from harmonicd.storage.tables.output import TableOptions, arrow_table, open_results

RATE_HZ = 6400


def supply(phases, seconds=3.5):
    cycles = 50.02 * np.arange(int(seconds * RATE_HZ))[:, None] / RATE_HZ - np.arange(phases) / 3
    wave = np.sin(2 * np.pi * cycles) + 0.1 * np.sin(10 * np.pi * cycles)
    wave += np.random.default_rng(1).normal(0, 1e-4, wave.shape)
    voltage = 325 * wave
    voltage[RATE_HZ, 0] = np.nan
    return {"voltage": voltage, "current": 5 * wave, "rate_hz": RATE_HZ}


BENCHES = {
    "three phases": supply(3) | {"signalling_hz": [283.3]},
    "two wattmeters": supply(2) | {"wiring": "3p3w", "max_order": 20},
    "one voltage": {"voltage": supply(1)["voltage"], "rate_hz": RATE_HZ},
    "dc": supply(1) | {"mode": "dc"},
    "drive": supply(3) | {"mode": "drive"},
}


@pytest.fixture(scope="module", params=BENCHES)
def messages(request):
    results = harmonicd.measure(**BENCHES[request.param])
    return [*results.messages(("window", "aggregate/", "half_cycles"))]


def blocks_of(messages):
    return [*in_blocks(message for message in messages if message.topic != "half_cycles")]


def published(record, kind, group, part, field):
    holder = record if kind in ("value", "smoothed") else record[kind]
    if holder and group != "system":
        holder = holder[group][part]
    if holder and kind == "smoothed":
        holder = holder.get("smoothed")
    return (holder or {}).get(field)


def test_columns_hold_exactly_the_values_of_the_json(messages):
    blocks = blocks_of(messages)
    assert [type(block.heads[0]) for block in blocks] == [
        Window,
        Aggregate,
        Aggregate,
        Aggregate,
        Aggregate,
    ]
    for block in blocks:
        records = [json.loads(row.json()) for row in block.rows]
        for (kind, part), fields in block.form.fields.items():
            for field in fields:
                for got, record in zip(block.get(part.name, field, kind), records, strict=True):
                    value = published(record, kind, part.group, part.name, field)
                    np.testing.assert_array_equal(
                        got, np.array(value or np.nan if value == [] else value, float)
                    )


def test_a_daemons_records_give_the_same_columns(messages):
    sent = [Message(message.topic, message.json) for message in messages]
    for ours, theirs in zip(blocks_of(messages), blocks_of(sent), strict=True):
        assert ours.form is theirs.form
        np.testing.assert_array_equal(ours.matrix, theirs.matrix)
        assert ours.record(-1) == theirs.record(-1)
        assert ours.settled.tolist() == theirs.settled.tolist()
        for field in ("start", "flags", "frequency_hz", "band_centres_hz"):
            assert [getattr(h, field) for h in ours.heads] == [
                getattr(h, field) for h in theirs.heads
            ]


def test_records_built_from_columns_are_those_of_the_json(messages):
    expected = [Message(message.topic, message.json).decode() for message in messages]
    built = [*decoded(messages)]
    assert built == expected
    assert msgspec.json.encode(built) == msgspec.json.encode(expected)
    assert pickle.loads(pickle.dumps(built)) == copy.deepcopy(built) == expected
    assert any(isinstance(record, Aggregate) and record.unflagged for record in built)


def test_the_records_before_an_error_are_given(messages):
    def failing():
        yield from messages
        raise harmonicd.HarmonicdError("the rest cannot be read")

    given = []
    with pytest.raises(harmonicd.HarmonicdError, match="the rest"):
        given += decoded(failing())
    assert len(given) == len(messages)


def test_a_table_has_a_row_for_each_known_order_of_each_record(messages):
    results = [message for message in messages if message.topic != "half_cycles"]
    expected = [
        (record.get("seq", record.get("first_seq")), name, order, value)
        for record in (json.loads(message.json) for message in results)
        for name, channel in record["channels"].items()
        for order, value in enumerate(channel["harmonic"])
        if value is not None
    ]
    table = arrow_table(results, TableOptions(quantities=["harmonic", "rms"]))
    rows = table.select(["seq", "channel", "harmonic_order", "value"]).to_pylist()
    known = [row for row in rows if None not in row.values()]
    assert [tuple(row.values()) for row in known] == expected


@pytest.mark.parametrize("unflagged", [False, True])
def test_a_daemons_records_give_the_same_table(messages, unflagged):
    sent = [Message(message.topic, message.json) for message in messages]
    options = TableOptions(unflagged=unflagged)
    assert arrow_table(messages, options).equals(arrow_table(sent, options))


def test_a_wide_table_has_the_values_of_the_json(messages, tmp_path):
    windows = [message for message in messages if message.topic == "window"]
    with open_results(tmp_path / "wide.csv", options=TableOptions(wide=True)) as write:
        for message in windows:
            write(message)
    with (tmp_path / "wide.csv").open(newline="") as file:
        rows = [*csv.DictReader(file)]
    for row, record in zip(rows, (json.loads(each.json) for each in windows), strict=True):
        assert (row["lost_samples"], row["circuit"]) == ("0", "main")
        channel = record["channels"]["U1"]
        cells = [row["U1_rms"], *(row[f"U1_bands_{hz}"] for hz in record["band_centres_hz"])]
        values = [float(cell) if cell else None for cell in cells]
        assert values == [channel["rms"], *channel["bands"]]


@pytest.mark.parametrize(
    "options", [{}, {"unflagged": True}, {"quantities": ["rms", "group"]}], ids=str
)
def test_a_wide_table_of_logged_records_is_that_of_the_recording(messages, tmp_path, options):
    results = [message for message in messages if message.topic != "half_cycles"]
    tables, path = [], tmp_path / "wide.csv"
    for given in results, [Message(message.topic, message.json) for message in results]:
        with open_results(path, options=TableOptions(wide=True, **options)) as write:
            for message in given:
                write(message)
        tables.append(path.read_bytes())
    assert tables[0] == tables[1] and b"U1_rms_max" in tables[0]


def test_looking_ahead_keeps_the_order_and_gives_whole_blocks(messages):
    items = [*looking_ahead(messages)]
    records = [each.record() if isinstance(each, WindowInBlock) else each for each in items]
    assert records == [message.decode() for message in messages]
    [block] = {each.block for each in items if isinstance(each, WindowInBlock)}
    assert block.of_heads("seq", int).tolist() == [*range(len(block))]


def test_blocks_are_bounded(messages):
    window = next(message for message in messages if message.topic == "window")
    blocks = blocks_of([window] * 3000)
    assert sum(map(len, blocks)) == 3000
    assert max(len(block) * block.form.size for block in blocks) < 600_000
