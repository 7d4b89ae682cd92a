"""The tap: counts and samples mirrored traffic, in batches."""
