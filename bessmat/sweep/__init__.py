"""Dynamic programming over one battery's SoC, which proves a bound and finds a schedule."""
