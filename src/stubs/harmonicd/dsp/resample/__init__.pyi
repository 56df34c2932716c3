from dsp.resample import *
