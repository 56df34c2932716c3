from drivers.ni.inventory import *
