"""From raw readings to aligned, corrected frames."""
