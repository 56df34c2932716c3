from dsp.compiled import *
