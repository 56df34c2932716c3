from dsp.backlog import *
