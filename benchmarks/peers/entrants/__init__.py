"""What is timed. Each entry takes a `Case`, does any untimed set-up, and returns the work."""
