"""What all planners share: the day's plan, the lookahead, reconfiguration and margins."""
