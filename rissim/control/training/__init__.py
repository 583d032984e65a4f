"""Channel training for `adaptive`: what to sound, and how often. See docs/pilots.md."""
