from config.source_kinds import *
