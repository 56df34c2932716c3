"""Delimited text and LabVIEW's .lvm."""
