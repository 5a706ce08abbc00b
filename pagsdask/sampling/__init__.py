"""`sample`: checks its arguments, and makes a job of the points that are still to be tried."""
