"""The live web page and /metrics, for one daemon or several."""
