from config.channels import *
