from config.templates import *
