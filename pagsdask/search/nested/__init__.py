"""The nested block scheme: its settings, and the search of one level."""

from pagsdask.search.nested.method import Nested as Nested  # Where stored pickles look for it.
