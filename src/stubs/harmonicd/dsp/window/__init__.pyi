from dsp.window import *
