from dsp import *
