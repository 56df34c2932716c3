from dsp.window.analyser import *
