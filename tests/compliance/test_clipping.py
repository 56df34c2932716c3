"""Clipping in a recording that does not give its input's range."""

import json

import numpy as np
import pytest
from click.testing import CliRunner

from harmonicd.commands.judge import command

RATE_HZ = 12800
SINE = np.sin(2 * np.pi * 50.02 * np.arange(3 * RATE_HZ) / RATE_HZ)
INRUSH = np.where(np.arange(len(SINE)) < RATE_HZ, 5, 0.9)


@pytest.mark.parametrize(
    ("current_a", "noted"),
    [
        (np.clip(SINE, -0.98, 0.98), True),
        (np.round(np.clip(SINE**9, -0.7, 1) * 100) / 100, True),
        (np.round(np.clip(SINE**9, -0.7, 0.7) * 100) / 100, True),
        (np.round(SINE * 40.49) / 40, False),
        (np.clip(SINE * INRUSH, -1, 1), False),
        (np.maximum(SINE, 0), False),
    ],
    ids=["clipped", "one side", "pulses", "coarse steps", "while skipped", "half wave"],
)
def test_flat_crests_are_pointed_out(tmp_path, current_a, noted):
    np.save(tmp_path / "a.npy", np.stack([325 * SINE, current_a], axis=1))
    flags = f"--voltage 1 --current 2 --rate {RATE_HZ} --skip 1 --standard iec61000-3-2 --class A"
    done = CliRunner().invoke(command, [str(tmp_path / "a.npy"), *flags.split(), "--json"])
    assert ("I1 has flat crests" in "".join(json.loads(done.stdout)["notes"])) == noted
