"""The error for input that is at fault, as against one from a bug."""


class Refusal(ValueError):
    """The message names what is wrong with the user's file, dates or sizes."""


class TooManyTerms(Refusal):
    """The formula has more terms than can be fitted together, unless some may be absent."""
