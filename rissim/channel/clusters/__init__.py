"""TR 38.901's clustered channels, clause 7.5. See docs/wideband.md."""
