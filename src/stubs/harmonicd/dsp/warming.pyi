from dsp.warming import *
