"""The papers' models that are special cases of one series."""
