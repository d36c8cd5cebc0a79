"""The scoreboard: `search` with its default model on public data, beside peers."""
