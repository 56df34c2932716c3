"""Checks on a window whose edges are known: is it really locked, and on which channels?"""
