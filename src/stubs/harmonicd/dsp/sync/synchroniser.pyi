from dsp.sync.synchroniser import *
