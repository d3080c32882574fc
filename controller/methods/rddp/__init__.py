"""The `rddp` controller: a schedule of topologies, cuts trained against the worst case, and their use online."""
