"""From readings to the links that are bad: statistically, or by the papers' boolean rules."""
