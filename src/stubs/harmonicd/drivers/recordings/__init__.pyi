from drivers.recordings import *
