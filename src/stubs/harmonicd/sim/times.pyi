from sim.times import *
