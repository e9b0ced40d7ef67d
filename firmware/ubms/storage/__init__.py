"""What outlives a power cut: settings, counters, history and the cell model."""
