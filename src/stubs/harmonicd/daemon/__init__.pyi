from daemon import *
