"""A forest as Euler tours spread over the ranks: batch link and cut, path maxima, labels."""
