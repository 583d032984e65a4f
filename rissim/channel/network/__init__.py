"""The channels of many cells: their layout, every link's mean gain, and interference."""
