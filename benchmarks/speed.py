"""harmonicd against pqopen-lib, on 3 U + 3 I to order 50 with flicker, at each sample rate.

Each cell is pqopen-lib's CPU time over ours. Both run in this process, so neither pays for its
start. pqopen-lib is handed arrays, in the blocks that suit it best; our commands read a .npy file.
At 1 kS/s pqopen-lib cannot measure flicker, so there it does less. An error is the worst of any
subgroup in any window, on the signal without its noise, in millionths of the fundamental.

Needs `pip install ".[benchmark]"`.
"""

import tempfile
from collections import Counter
from functools import partial
from pathlib import Path

import click
from support import markdown
from support.commands import analyzing, judging
from support.peer import pqopen_subgroups, quickest_block_s, run_pqopen
from support.shares import seconds_by_folder
from support.signals import VOLTAGE_RMS, WINDOWS_PER_S, Signal, mains, orders_at
from support.timing import Rounds, Work, rounds_option, warm_up

PEER = "pqopen-lib"
SECONDS_BY_RATE = {
    1000: 120,
    6400: 120,
    12_800: 120,
    25_600: 120,
    50_000: 60,
    200_000: 30,
    1_000_000: 12,
}
SHORT_S = 4
LEAST_SHARE = 0.02


def judging_a_product(signal: Signal) -> Work:
    # The harmonic standards need orders that a slow recording does not have.
    test = ["iec62301"] if signal.rate_hz < 5000 else ["iec61000-3-2", "--class=A"]
    return judging(signal, *test, "--skip=0")


CASES = {
    "summary": analyzing,
    "json": lambda signal: analyzing(signal, "--json"),
    "measure": lambda signal: lambda: signal.measure().windows,
    "judge": judging_a_product,
    "parquet": lambda signal: analyzing(signal, "-o", signal.folder / "table.parquet"),
    "csv": lambda signal: analyzing(signal, "-o", signal.folder / "table.csv"),
}


def contenders(signal: Signal, cases: list[str], block_s: float) -> dict[str, Work]:
    peer = partial(run_pqopen, signal, signal.samples.T.copy(), block_s)
    return {PEER: peer} | {name: CASES[name](signal) for name in cases}


def errors_ppm(signal: Signal, block_s: float) -> list[float]:
    """Ours and pqopen-lib's, over the orders that both give."""
    ours = [window.channels["U1"].subgroup for window in signal.measure().windows]
    theirs = pqopen_subgroups(signal, block_s)
    orders = [order for order in orders_at(signal.rate_hz) if order < theirs.shape[1]]
    worst_v = (
        max(abs(row[order] - VOLTAGE_RMS[order]) for row in rows for order in orders)
        for rows in (ours, theirs)
    )
    return [1e6 * error_v / VOLTAGE_RMS[1] for error_v in worst_v]


def print_shares(spent: dict[str, Counter[str]]) -> None:
    """`spent` has the seconds in each source folder, by column."""
    shares = [{name: s / own.total() for name, s in own.items()} for own in spent.values()]
    table = markdown.Table("Folder", *spent)
    for folder, _ in sum(map(Counter, shares), Counter()).most_common():
        row = [column.get(folder, 0) for column in shares]
        if max(row) >= LEAST_SHARE:
            table.row(f"`{folder}`", *(f"{100 * share:.0f} %" for share in row))


@click.command(help=__doc__)
@click.option("--rate", "rates_hz", type=float, multiple=True, help="In S/s. Repeatable.")
@click.option("--case", "cases", type=click.Choice(list(CASES)), multiple=True, help="Repeatable.")
@click.option("--seconds", type=click.IntRange(min=SHORT_S), help="The length of the signal.")
@click.option("--block", "block_s", type=float, help="The seconds in a block for pqopen-lib.")
@click.option("--where", is_flag=True, help="Also show where the first case's time goes.")
@rounds_option
def main(rates_hz, cases, seconds, block_s, where, rounds) -> None:
    cases, spent = cases or list(CASES), {}
    table = markdown.Table("Rate", f"{PEER}, ms a window", *cases, "Error, ppm: ours; its")
    for rate_hz in rates_hz or SECONDS_BY_RATE:
        length_s = seconds or SECONDS_BY_RATE.get(rate_hz, 30)
        peer_block_s = block_s or quickest_block_s(rate_hz)
        with tempfile.TemporaryDirectory() as name:
            short = mains(Path(name), rate_hz, SHORT_S, noisy=False)
            warm_up(contenders(short, cases, peer_block_s).values())
            works = contenders(mains(Path(name), rate_hz, length_s), cases, peer_block_s)
            times = Rounds(works, rounds)
            table.row(
                markdown.rate(rate_hz),
                markdown.figure(1000 * times.seconds(PEER) / length_s / WINDOWS_PER_S),
                *(markdown.figure(times.ratio(PEER, case)) for case in cases),
                "; ".join(map(markdown.figure, errors_ppm(short, peer_block_s))),
            )
            if where:
                spent[markdown.rate(rate_hz)] = seconds_by_folder(works[cases[0]])
    if where:
        print_shares(spent)


if __name__ == "__main__":
    main()
