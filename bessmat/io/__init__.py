"""Read users' files as they come, and write results safely."""
