from dsp.meters import *
