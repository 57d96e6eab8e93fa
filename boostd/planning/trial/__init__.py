"""A randomised trial of the rule against the baseline, on counted work."""
