"""Times: reading them, the steps between them, and what comes next."""
