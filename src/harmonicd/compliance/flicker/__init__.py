"""Tests of voltage changes and flicker: IEC 61000-3-3 and IEC 61000-3-11."""
