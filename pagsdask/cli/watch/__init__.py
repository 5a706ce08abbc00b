"""`pagsdask watch`: a live view of a run from another terminal, read from its checkpoint."""
