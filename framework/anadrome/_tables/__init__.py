"""The one reader for users' tables, and the writer of ours."""
