"""Find the beats in the bands, and learn their shapes."""
