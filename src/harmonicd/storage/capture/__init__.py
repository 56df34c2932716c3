"""Raw samples to TDMS."""
