"""The collector serves its metrics, the JSON API and the page over HTTP, and only for reading."""
