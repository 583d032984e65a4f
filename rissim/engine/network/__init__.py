"""Many cells in one run: association, switching cells off, and the slot that joins them."""
