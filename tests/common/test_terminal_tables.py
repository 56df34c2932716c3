"""Tables for a terminal."""

from harmonicd.common.terminal_tables import table_lines


def test_columns_are_aligned_and_keep_their_least_width():
    rows = [["order", "mean A"], ["3", "0.1234", "pass"], ["11", "12.0000", "FAIL, conditional"]]
    assert table_lines(rows, ">7 >8 <", gap=2, indent=0) == [
        "  order    mean A",
        "      3    0.1234  pass",
        "     11   12.0000  FAIL, conditional",
    ]


def test_a_cell_is_plain_text():
    assert table_lines([["[bold]a:smile:", "1"], ["電圧\x1b\n", "22"]]) == [
        "  [bold]a:smile:    1",
        "  電圧\ufffd            22",
    ]


def test_a_long_line_is_not_wrapped_or_cut(monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    words = " ".join(["word"] * 200)
    assert table_lines([[words, words]]) == [f"  {words}   {words}"]
