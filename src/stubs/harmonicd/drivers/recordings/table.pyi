from drivers.recordings.table import *
