import io
from xml.etree import ElementTree

import pytest

from harmonicd.presentation.plot import figure_of


@pytest.fixture
def texts(digest):
    def make(windows, name="file.csv"):
        file = io.BytesIO()
        figure_of(digest(windows), name).savefig(file, format="svg")
        nodes = ElementTree.fromstring(file.getvalue()).iter("{http://www.w3.org/2000/svg}text")
        return [node.text for node in nodes]

    return make


def test_a_long_recording_keeps_its_one_flagged_window_and_its_one_peak(texts, window):
    odd = {700: {"flags": ["gap"]}, 2900: {"rms": 1000.0}}
    found = texts(window(seq, **odd.get(seq, {})) for seq in range(3000))
    panels = {"Fundamental frequency", "Voltage, THD", "centred subgroup", "200 Hz band"}
    assert panels | {"flagged", "1000", "600"} <= set(found)


def test_names_stay_text(texts, window):
    name = r"_$\bad{<电压>$"
    found = texts(
        [window(seq, name=name, flags=["short_window"], edition="1.0") for seq in (0, 1)],
        "$x^$.csv",
    )
    assert found.count(name) == 4
    assert "$x^$.csv" in found
    assert "not a standard measurement" in " ".join(found)
    assert "Measuring instrumentation according to IEC 61000-4-7, 1991" in " ".join(found)


def test_one_window_has_no_course_to_draw(texts, window):
    found = texts([window(0)])
    assert "Harmonic order" in found
    assert "Time (s)" not in found


def test_a_drives_sweep_is_drawn_against_frequency(texts, window):
    found = texts(window(seq, mode="drive", frequency_hz=20.0 + seq) for seq in range(20))
    assert {"Fundamental frequency (Hz)", "Voltage, TH&IHD", "LF", "HF"} <= set(found)


def test_without_lock_only_levels_are_drawn(texts, window):
    found = texts([window(0, 0.0, flags=["unlocked"], frequency_hz=None)])
    assert "Voltage, RMS" in found
    assert "Harmonic order" not in found


def test_a_dead_channel_is_drawn_as_pdf(digest, window):
    file = io.BytesIO()
    figure_of(digest([window(0, 0.0)]), "file.csv").savefig(file, format="pdf")
    assert file.getvalue().startswith(b"%PDF")
