"""Variables, ordered constraints, and the calling of user code."""
