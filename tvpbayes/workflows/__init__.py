"""Verbs over models: comparing them, fitting many, and loading what was saved."""
