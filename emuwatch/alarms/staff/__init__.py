"""What staff ask of the ward."""
