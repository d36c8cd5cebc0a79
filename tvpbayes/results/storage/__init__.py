"""The saved-fit format, which `docs/saving.md` describes."""
