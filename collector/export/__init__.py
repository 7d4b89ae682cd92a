"""Export serves the verdicts as metrics, as a JSON API and as a web page."""
