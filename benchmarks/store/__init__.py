"""What keeping trials costs."""
