"""NUTS, through nutpie."""
