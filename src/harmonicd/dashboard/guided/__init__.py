"""Tests of equipment that a page starts, follows and keeps."""
