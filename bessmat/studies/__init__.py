"""Work that builds on many solves or simulations."""
