from dsp.sync import *
