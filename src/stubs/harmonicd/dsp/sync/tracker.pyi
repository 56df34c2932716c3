from dsp.sync.tracker import *
