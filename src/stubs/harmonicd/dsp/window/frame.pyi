from dsp.window.frame import *
