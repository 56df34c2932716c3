from dsp.resample.shift import *
