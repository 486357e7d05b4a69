"""What can be measured without a search."""
