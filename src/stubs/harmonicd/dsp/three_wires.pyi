from dsp.three_wires import *
