"""Tests of harmonic currents: IEC 61000-3-2, IEC 61000-3-12 and JIS C 61000-3-2."""
