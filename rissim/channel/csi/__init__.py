"""Channel state information (CSI): what a station is told of its channels."""
