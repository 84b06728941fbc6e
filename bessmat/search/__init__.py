"""Find a schedule and prove a bound, by whichever means the problem's structure allows."""
