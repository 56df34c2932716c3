from dsp.ahead import *
