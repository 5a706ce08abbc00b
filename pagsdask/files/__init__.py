"""The files that people write: text, CSV and run files."""
