"""What all planners share: the day-ahead plan, the lookahead, reconfiguration and margins."""
