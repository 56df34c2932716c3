from dsp.setup import *
