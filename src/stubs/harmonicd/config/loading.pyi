from config.loading import *
