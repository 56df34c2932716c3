"""What every test shares: the judge, its options, the verdict and the uncertainty."""
