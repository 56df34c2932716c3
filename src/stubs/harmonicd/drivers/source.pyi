from drivers.source import *
