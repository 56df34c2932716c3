from drivers.recordings.recording import *
