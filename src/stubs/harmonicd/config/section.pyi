from config.section import *
