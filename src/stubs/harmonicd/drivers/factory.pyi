from drivers.factory import *
