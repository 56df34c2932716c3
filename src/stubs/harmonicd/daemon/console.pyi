from daemon.console import *
