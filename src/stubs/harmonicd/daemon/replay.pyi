from daemon.replay import *
