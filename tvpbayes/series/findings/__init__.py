"""What a fit of one series has found: its structures, breaks, components and checks."""
