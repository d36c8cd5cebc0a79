"""The papers' own studies, repeated."""
