from daemon.threads import *
