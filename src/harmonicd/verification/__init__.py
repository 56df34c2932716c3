"""The conformance checks behind `harmonicd verify`."""
