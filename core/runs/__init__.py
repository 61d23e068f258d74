"""What a run is asked for, and what it leaves: settings, logbook, result and certificate."""
