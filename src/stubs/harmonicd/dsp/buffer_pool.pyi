from dsp.buffer_pool import *
