from config.sources import *
