"""A journal as one self-contained HTML page."""
