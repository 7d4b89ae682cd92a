"""The notations that several formats share: YAML and JSON, XML, and delimited tables."""
