from daemon.net.security import *
