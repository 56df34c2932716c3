"""NI's TDMS, which is also the format of harmonicd's captures."""
