from drivers.recordings.arrays.memory import *
