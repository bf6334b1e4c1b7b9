"""For each kind of event, the equations that give its reliability index."""
