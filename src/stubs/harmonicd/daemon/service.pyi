from daemon.service import *
