"""`harmonicd.measure` and `harmonicd.judge`, of which the commands are thin callers."""
