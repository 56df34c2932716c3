"""Steps a load, and tabulates the current's THD at each level.

python sweep.py [PUBLISH CONTROL]
"""

import sys

from harmonicd.client import Subscriber

LEVELS_PERCENT = (25, 50, 100)
SETTLE_S = 0.3


def set_load(percent):
    """Put the command for your electronic load here."""
    input(f"Set the load to {percent} %, and press Enter.\n")


rows = []
with Subscriber(*sys.argv[1:3]) as subscriber:
    for percent in LEVELS_PERCENT:
        set_load(percent)
        currents = [window.channels["I1"] for window in subscriber.fresh(3, settle_s=SETTLE_S)]
        rms_a = sum(current.rms for current in currents) / len(currents)
        thds = [current.thd_percent for current in currents]
        # A current that is only noise has no THD.
        rows.append((percent, rms_a, float("nan") if None in thds else max(thds)))

print("load %    RMS A    THD %")
for row in rows:
    print("{:6} {:8.3f} {:8.2f}".format(*row))
