from dsp.chain import *
