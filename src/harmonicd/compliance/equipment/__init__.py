"""What the tests of equipment share: its channels, the test source and the check of the bench."""
