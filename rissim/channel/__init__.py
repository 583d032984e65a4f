"""Propagation, fading and channel state information (CSI), behind one source interface."""
