from compliance import *
