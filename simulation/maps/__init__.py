"""Roads, from files or made up."""
