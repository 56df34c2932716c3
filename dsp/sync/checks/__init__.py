"""Checks on a window whose edges have been found: may it count as locked, and for which rows?"""
