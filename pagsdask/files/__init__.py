"""The files that people write: text, CSV and YAML."""
