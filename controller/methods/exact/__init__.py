"""The methods that switch freely in every period: `rddp-exact` and `rddp-relaxed`."""
