from dsp.meters.fictitious_grid import *
