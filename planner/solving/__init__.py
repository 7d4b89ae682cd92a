"""What the methods share: greedy covering, the exact solver, and the search's clock."""
