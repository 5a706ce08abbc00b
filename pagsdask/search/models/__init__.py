"""Models fitted to the trials, and the searches that step by them."""
