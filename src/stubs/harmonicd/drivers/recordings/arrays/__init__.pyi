from drivers.recordings.arrays import *
