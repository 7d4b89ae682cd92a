"""The collector's read-only HTTP side: metrics, the JSON API and the page."""
