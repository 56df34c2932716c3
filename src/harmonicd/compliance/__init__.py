"""Tests by standards. Each family of tests has a folder, and `families.py` lists them."""
