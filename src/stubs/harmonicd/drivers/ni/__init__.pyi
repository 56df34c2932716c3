from drivers.ni import *
