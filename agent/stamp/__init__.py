"""The STAMP sender and reflector (RFC 8762), with or without a source route."""
