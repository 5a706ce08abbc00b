"""pagsdask inside other libraries."""
