from dsp.window.layout import *
