from config.endpoints import *
