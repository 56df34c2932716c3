from dsp.meters.meter import *
