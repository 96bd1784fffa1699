"""What is decided, and how: thresholds, fusion rules and detectors. Analysis and simulation share these."""
