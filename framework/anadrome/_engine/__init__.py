"""Runs a checked scenario on plain arrays. It reads no text and no files."""
