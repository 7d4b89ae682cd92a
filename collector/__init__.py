"""The collector turns reports into evidence on paths, and that into verdicts on links."""
