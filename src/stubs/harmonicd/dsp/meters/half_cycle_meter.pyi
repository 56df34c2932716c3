from dsp.meters.half_cycle_meter import *
