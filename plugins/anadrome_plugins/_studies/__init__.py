"""The four studies, run again with Anadrome."""
