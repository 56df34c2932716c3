"""A supply, or a site, judged week by week: EN 50160 and IEEE 519."""
