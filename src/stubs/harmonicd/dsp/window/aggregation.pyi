from dsp.window.aggregation import *
