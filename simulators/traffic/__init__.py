"""Traffic: a cell transmission model that carries individual EVs, and the stations where they discharge."""
