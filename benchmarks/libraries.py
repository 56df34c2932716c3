"""Our whole job against a library that does only its core, by CPU time in this process.

A table is compared with pyarrow's writing of the finished table, in the same format. Where the job
includes measuring, the time that measuring alone takes is subtracted. Name the GROUPS to time; by
default all are. Needs `pip install ".[benchmark]"`.
"""

import contextlib
import io
import statistics
import tempfile
from collections import deque
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import support  # noqa: F401  It must limit the threads before NumPy loads.

# isort: split
import click
import numpy as np
import pyarrow.csv
import pyarrow.parquet
import pyfftw
from support import markdown
from support.commands import analyzing, run_command
from support.formats import save
from support.histories import aggregates, five_minutes
from support.signals import Signal, mains
from support.timing import Rounds, Work, rounds_option, warm_up

import harmonicd

WRITERS = {".parquet": pyarrow.parquet.write_table, ".csv": pyarrow.csv.write_csv}


class Match(NamedTuple):
    job: str
    ours: Work
    library: str
    theirs: Work
    measuring: Work | None = None


def measuring(signal: Signal, topic: str = "aggregate/10min") -> Work:
    """With the default topic, everything is measured and almost nothing is handed over."""
    return lambda: deque(signal.measure().records(topic), 0)


def writing(folder: Path, suffix: str, table: pyarrow.Table) -> tuple[str, Work]:
    write = WRITERS[suffix]
    return f"pyarrow's `{write.__name__}`", partial(write, table, folder / f"pyarrow{suffix}")


def tables(folder: Path, scale: float) -> Iterator[Match]:
    signal = mains(folder, 6400, scale * 120)
    table, alone = signal.measure().table(), measuring(signal)
    size = f"{table.num_rows / 1e6:.1f} million rows"
    parquet = writing(folder, ".parquet", table)
    yield Match(f"`table()`, {size}", lambda: signal.measure().table(), *parquet, alone)
    for suffix in WRITERS:
        ours = analyzing(signal, "-o", folder / f"x{suffix}")
        yield Match(f"`analyze -o x{suffix}`", ours, *writing(folder, suffix, table), alone)


def exports(folder: Path, scale: float) -> Iterator[Match]:
    history = aggregates(folder, five_minutes(folder), scale * 3600)
    table = harmonicd.measure(history).table()
    job = f"`table()` of a history, {table.num_rows / 1e6:.1f} million rows"
    parquet = writing(folder, ".parquet", table)
    yield Match(job, lambda: harmonicd.measure(history).table(), *parquet)
    for suffix in WRITERS:
        ours = partial(run_command, folder, "export", history, "-o", folder / f"x{suffix}")
        yield Match(f"`export -o x{suffix}`", ours, *writing(folder, suffix, table))
    wide = partial(run_command, folder, "export", history, "-o", folder / "wide.csv", "--wide")
    wide()
    in_one_piece = pyarrow.csv.ReadOptions(block_size=2**30)
    table = pyarrow.csv.read_csv(folder / "wide.csv", in_one_piece)
    yield Match("`export -o x.csv --wide`", wide, *writing(folder, ".csv", table))


def reading(folder: Path, scale: float) -> Iterator[Match]:
    signal = mains(folder, 200_000, scale * 10)
    for suffix, read in (".csv", pyarrow.csv.read_csv), (".parquet", pyarrow.parquet.read_table):
        (path,) = save(signal, suffix)
        job = f"Reading {path.stat().st_size / 1e6:.0f} MB of `{suffix}`"
        ours, theirs = partial(run_command, folder, "analyze", path), partial(read, path)
        yield Match(job, ours, f"pyarrow's `{read.__name__}`", theirs, analyzing(signal))


def meters(folder: Path, scale: float) -> Iterator[Match]:
    from emi_receiver import receiver

    def emi_receiver(signal: Signal) -> None:
        with contextlib.redirect_stdout(io.StringIO()):
            receiver(signal.voltage[:, 0], signal.rate_hz, rbw=200, step=50, band="A")

    def transforms(signal: Signal) -> Work:
        length = round(signal.rate_hz / 5)
        fft = pyfftw.builders.rfft(np.empty(length), planner_effort="FFTW_MEASURE", threads=1)
        starts = range(0, len(signal.voltage) - length + 1, length)
        return lambda: [fft(signal.voltage[at : at + length, 0]) for at in starts]

    # The second rate is a prime, which needs the chirp transform.
    for rate_hz in 500_000, 499_979:
        signal = mains(folder, rate_hz, max(2, scale * 12), phases=1).part(1, 0)
        for topic, library, theirs in (
            ("supraharmonics", "One FFTW transform a window", transforms(signal)),
            ("quasi_peak", "`emi-receiver`", partial(emi_receiver, signal)),
        ):
            job = f"`{topic}` at {markdown.rate(rate_hz)}"
            yield Match(job, measuring(signal, topic), library, theirs, measuring(signal))


GROUPS = {group.__name__: group for group in (tables, exports, reading, meters)}


@click.command(help=__doc__)
@click.argument("groups", type=click.Choice(list(GROUPS)), nargs=-1)
@click.option("--scale", default=1.0, show_default=True, help="Multiply each length by this.")
@rounds_option
def main(groups, scale, rounds) -> None:
    table = markdown.Table("Job", "CPU time", "Against", "× its time")
    for group in groups or GROUPS:
        with tempfile.TemporaryDirectory() as name:
            for match in GROUPS[group](Path(name), scale):
                works = {"ours": match.ours, "theirs": match.theirs}
                works["measuring"] = match.measuring or (lambda: None)
                warm_up(works.values())
                times = Rounds(works, rounds).each
                own_s = [each["ours"] - each["measuring"] for each in times]
                ratios = (ours / each["theirs"] for ours, each in zip(own_s, times, strict=True))
                cpu_s, ratio = (markdown.figure(statistics.median(v)) for v in (own_s, ratios))
                table.row(match.job, f"{cpu_s} s", match.library, ratio)


if __name__ == "__main__":
    main()
