"""What an emission test keeps of its windows, and whether it may rest on them."""
