"""Who is on the leads of which bed, and all that the ward keeps of them."""
