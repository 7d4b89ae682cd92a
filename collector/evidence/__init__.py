"""Evidence turns reports into readings, and says what it withheld and why."""
