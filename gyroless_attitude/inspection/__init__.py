"""What a recording holds, and what is wrong with it or with the array."""
