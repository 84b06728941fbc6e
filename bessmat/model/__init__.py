"""What a user describes. Each description is checked once and never changes."""
