"""pandapower's tables as a feeder. Files are read as plain data, since its own loaders import what a file names."""
