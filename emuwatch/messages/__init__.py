"""What the stages say to each other. Plain data, with no patient name in it."""
