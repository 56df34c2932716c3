from daemon.net import *
