"""Which fish go on next."""
