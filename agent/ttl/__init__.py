"""The station: sends pairs of TTL-limited ICMP probes."""
