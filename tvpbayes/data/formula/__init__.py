"""Formulas: parsing, checking, evaluating and encoding them."""
